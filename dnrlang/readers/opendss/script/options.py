"""`Set` and `Solve`: which options are data, and which belong to the script's own studies."""

import math

from dnrlang.diagnostics import Span
from dnrlang.readers.opendss.script import data_files
from dnrlang.readers.opendss.script.files import ModelFiles
from dnrlang.readers.opendss.script.syntax import Parameter, complete
from dnrlang.readers.opendss.script.transcript import Role, Transcript

_DATA = {
    *("frequency", "basefrequency", "defaultbasefrequency", "loadmodel", "loadmult", "genmult"),
    *("%growth", "year", "algorithm", "controlmode", "allocationfactors", "cfactors", "cktmodel"),
    *("earthmodel", "neglectloady", "longlinecorrection", "numallociterations"),
}
_PASSIVE = {"normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%normal", "voltagebases"}
_OPTIONAL = {"defaultdaily", "defaultyearly", "loadshapeclass", "pricesignal", "pricecurve"}
_CLOCK = {"hour", "sec", "time", "number", "stepsize", "h"}
_TIMED_MODES = ("daily", "yearly", "dutycycle", "time", "peakday")
_RUN_MODES = ("snapshot", *_TIMED_MODES, "dynamics")
# Solves in the other modes are random, write files, or leave nothing behind for a snapshot.
_MODES = (*_RUN_MODES, "harmonicst", "harmonict")
_LEAST_ITERATIONS = 100
_MOST_ITERATIONS = 10_000


class Options:
    def __init__(self, files: ModelFiles, transcript: Transcript) -> None:
        self.allows_duplicates = False
        self.limits: dict[str, float] = {"tolerance": 1e-4}
        self.limits |= dict.fromkeys(("maxiterations", "maxcontroliter"), _LEAST_ITERATIONS)
        self._files, self._transcript = files, transcript
        self._mode: str | None = "snapshot"

    def set(self, name: str, parameter: Parameter, span: Span) -> None:
        transcript, value = self._transcript, parameter.value.strip()
        text = f"set {name}={parameter.written}"
        if data_files.names_a_file(value):
            if name == "voltagebases" and self._files.find(data_files.file_name(value)):
                bases = data_files.numbers(data_files.array(self._files, value, span), span)
                transcript.add(f"set {name}={bases}", span, Role.PASSIVE)
            else:
                transcript.skip(f"Set {name}", span)
        elif name in _DATA or name in _PASSIVE:
            transcript.spell_out(text)
            # The frequency of a harmonic study ends with it.
            if name != "frequency" or not (self._mode or "").startswith("harmonic"):
                transcript.add(text, span, Role.DATA if name in _DATA else Role.PASSIVE)
        elif name in _OPTIONAL:
            transcript.add(text, span, Role.OPTIONAL)
        elif name in _CLOCK:
            transcript.add(text, span, Role.STUDY)
        elif name == "mode":
            self._mode = complete(value, _MODES) or ("snapshot" if value[:1] in "sS" else None)
            self._change_mode(self._mode if self._mode in _RUN_MODES else "snapshot", span)
        elif name in self.limits:
            self._set_limit(name, value, span)
        elif name == "allowduplicates":
            self.allows_duplicates = value.lower().startswith(("y", "t"))
        elif name == "datapath":
            self._files.change_folder(value)
        elif "mark" not in name:
            transcript.skip(f"Set {name}", span)

    def solve(self, span: Span) -> None:
        if self._mode == "snapshot":
            self._transcript.add("solve", span, Role.SOLVE)
        elif self._mode in _TIMED_MODES:
            self._transcript.add("solve", span, Role.TIMED_SOLVE)
            self._transcript.timed_solve = self._transcript.timed_solve or span
        elif self._mode == "dynamics":
            self._transcript.add("solve", span, Role.DYNAMIC_SOLVE)
        else:
            self._transcript.skip("Solve in another mode", span)

    def end(self, span: Span) -> None:
        if self._mode != "snapshot":
            self._change_mode("snapshot", span)

    def _change_mode(self, mode: str | None, span: Span) -> None:
        # The engine resets the controls with it, which can move a switch.
        self._transcript.add("reset controls", span, Role.OPTIONAL)
        self._transcript.add(f"set mode={mode}", span, Role.STUDY)

    def _set_limit(self, name: str, value: str, span: Span) -> None:
        try:
            number = float(value)
        except ValueError:
            return
        if not 0 < number < math.inf:
            return
        if name != "tolerance":
            number = min(max(round(number), _LEAST_ITERATIONS), _MOST_ITERATIONS)
        self.limits[name] = number
        self._transcript.add(f"set {name}={number}", span, Role.STUDY)
