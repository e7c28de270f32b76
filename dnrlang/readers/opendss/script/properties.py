"""One `New` or `Edit`, written again with full names, checked values and its files read in."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from dnrlang.diagnostics import Code, InputError, Span, fault
from dnrlang.powerflow.engine import quoted
from dnrlang.powerflow.opendss.survey import BRANCH_CLASSES
from dnrlang.readers.opendss.script import data_files
from dnrlang.readers.opendss.script.files import ModelFiles
from dnrlang.readers.opendss.script.syntax import Parameter, Vocabulary, complete, full_names
from dnrlang.readers.opendss.script.transcript import Role, Transcript

# The properties that the columns of a class's `csvfile`, `sngfile` or `dblfile` stand for.
_COLUMNS = {
    "loadshape": ("hour", "mult"),
    "tshape": ("hour", "temp"),
    "priceshape": ("hour", "price"),
    "growthshape": ("year", "mult"),
    "spectrum": ("harmonic", "%mag", "angle"),
    "xycurve": ("xarray", "yarray"),
}
_SHAPES = {"loadshape", "tshape", "priceshape"}
_VALUES = {"mult", "pmult", "temp", "price", "%mag", "points", "yarray", "like"}
TIME_SERIES = {*_SHAPES, "growthshape", "spectrum"}
_MACHINES = {"generator", "pvsystem", "storage"}
_RECORDERS = {"monitor", "energymeter"}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_WRITING = {"debugtrace", "memorymapping"}
_LARGEST = {"npts": 1e7, "numharm": 1e4, "numsteps": 1e3}
_LARGEST |= dict.fromkeys(("phases", "nphases", "nconds", "windings"), 100)
_RESISTANCES = {"r", "r1", "r0", "%r", "%rs", "%loadloss", "rac", "rdc"}
_ALWAYS_CHECKED = {*_LIBRARIES, *_WRITING, "action", *_LARGEST, *_RESISTANCES}
# The engine does not tell whether these are the script's or its own defaults.
_REMEMBERED = {"faultrate", "pctperm", "repair", "normamps", "emergamps", "normhkva", "emerghkva"}
_REMEMBERED |= {"units", "linecode", "xfmrcode", "like"}
_WITH_RATINGS = {*BRANCH_CLASSES, "linecode", "xfmrcode"}
_SUSPECT = re.compile(r"=|nan|inf|e\+?[0-9]{3}", re.IGNORECASE)
_HUGE_EXPONENT = re.compile(r"e\+?[0-9]{3}")


def _is_suspect(text: str) -> bool:
    """Like `_SUSPECT.search`, which is slow on a long text."""
    lower = text.lower()
    if not text.isascii() or "=" in lower or "nan" in lower or "inf" in lower:
        return bool(_SUSPECT.search(text))
    return bool(_HUGE_EXPONENT.search(lower))


@lru_cache(maxsize=256)
def _always_checked(names: tuple[str, ...]) -> list[int]:
    return [place for place, name in enumerate(names) if name in _ALWAYS_CHECKED]


@dataclass
class ArrayProperty:
    """What is known of a shape or a curve, as far as the reading of its files depends on it."""

    count: int | None = None
    has_hours: bool = False
    is_actual: bool = False
    has_values: bool = False
    unread: InputError | None = None

    @property
    def is_hollow(self) -> bool:
        return bool(self.unread or (self.count and not self.has_values))


class Editor:
    def __init__(self, vocabulary: Vocabulary, files: ModelFiles, transcript: Transcript) -> None:
        self.series: dict[str, ArrayProperty] = defaultdict(ArrayProperty)
        self.given: dict[str, dict[str, str]] = {}  # by element and property, all in lower case
        self._known, self._files, self._transcript = vocabulary.properties, files, transcript
        self._with_equations: set[str] = set()
        self._names: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._sound_counts: set[tuple[str, str]] = set()

    def edit(self, verb: str, kind: str, target: str, given: list[Parameter], span: Span) -> None:
        if kind in _MACHINES:
            given = self._without_equations(kind, target, given, span)
        form = (kind, *[parameter.name for parameter in given])
        if (names := self._names.get(form)) is None:
            names = tuple(full_names(given, self._known[kind], f"{kind} property", span))
            self._names[form] = names
        head = f"{verb} {quoted(target)}"
        if kind in _COLUMNS:
            self._edit_series(head, kind, target, list(zip(names, given)), span)
            return
        if kind in _WITH_RATINGS:
            pairs = zip(names, given)
            self._remember(verb, target, {k: p.value.lower() for k, p in pairs if k in _REMEMBERED})
        values = [parameter.written for parameter in given]
        is_suspect = _is_suspect(" ".join(values))
        for place in range(len(names)) if is_suspect else _always_checked(names):
            name, written = names[place], values[place]
            # A few counts, such as `phases=3`, stand in nearly every line.
            if (name, written) not in self._sound_counts:
                values[place] = self._checked(kind, target, name, given[place], span)
                if name in _LARGEST and written.isdigit():
                    self._sound_counts.add((name, written))
        words = [head, *[f"{name}={value}" for name, value in zip(names, values) if value]]
        text = " ".join(words)
        self._transcript.add(text, span, Role.PASSIVE if kind in _RECORDERS else Role.DATA)
        self._transcript.spell_out(text)

    def _remember(self, verb: str, target: str, written: dict[str, str]) -> None:
        kind, _, pattern = target.partition(".")
        keys = [target.lower()]
        if verb == "batchedit" and written:
            with suppress(re.error):
                matches = re.compile(pattern, re.IGNORECASE).search
                own = (key for key in self.given if key.startswith(f"{kind}."))
                keys = [key for key in own if matches(key.partition(".")[2])]
        if "like" in written:
            written = self.given.get(f"{kind}.{written['like']}", {}) | written
        for key in keys:
            self.given.setdefault(key, {}).update(written)

    def _without_equations(
        self, kind: str, target: str, given: list[Parameter], span: Span
    ) -> list[Parameter]:
        """Leave out a `DynamicEq`, and its variables, which are written as properties."""
        kept = []
        for parameter in given:
            name = complete(parameter.name, self._known[kind]) if parameter.name else ""
            if name == "dynamiceq":
                self._with_equations.add(target.lower())
                self._transcript.skip("DynamicEq", span)
            elif target.lower() not in self._with_equations or name not in (None, "dynout"):
                kept.append(parameter)
        return kept

    def _checked(self, kind: str, target: str, name: str, parameter: Parameter, span: Span) -> str:
        """Return what to write for a property's value, or nothing to leave the property out."""
        if name in _LIBRARIES:
            if not parameter.value.strip():
                return ""
            message = f"`{name}` would load the library `{parameter.value}`"
            raise fault(Code.UNSAFE_MODEL, span, message, "use one of OpenDSS's built-in models")
        if name in _WRITING or (name == "action" and kind in TIME_SERIES | _RECORDERS):
            self._transcript.skip(f"{kind} {name}", span)
            return ""
        if data_files.names_a_file(parameter.value):
            words = data_files.array(self._files, parameter.value, span)
            parameter = Parameter(name, data_files.names(words, span))
        is_figure = name in _LARGEST or name in _RESISTANCES or _SUSPECT.search(parameter.value)
        if (
            is_figure
            and not name.startswith("bus")
            and name not in ("like", "linecode", "geometry")
        ):
            self._check_figures(kind, target, name, parameter.value, span)
        return parameter.written

    def _check_figures(self, kind: str, target: str, name: str, value: str, span: Span) -> None:
        for word in re.split(r"[\s,|]+", value):
            try:
                number = float(word)
            except ValueError:
                continue
            if number != number or abs(number) > _LARGEST.get(name, 1e300):
                raise fault(Code.IMPOSSIBLE_VALUE, span, f"`{name}` cannot be {word}")
            if number < 0 and name in _RESISTANCES and kind != "regcontrol":
                self._transcript.odd("negative resistances", target, span)

    def _edit_series(
        self, head: str, kind: str, target: str, given: list[tuple[str, Parameter]], span: Span
    ) -> None:
        """A shape is made empty and then filled, so that a snapshot can do without the filling."""
        transcript, series = self._transcript, self.series[target.lower()]
        role, shape = (Role.SHAPE, target.lower()) if kind in _SHAPES else (Role.DATA, "")
        again = head if head.startswith("batchedit") else f"edit {quoted(target)}"
        words, spelt_out = [head], [head]
        if shape and head.startswith("new"):
            transcript.add(head, span, Role.PASSIVE)
            words = [again]
        for name, parameter in given:
            value = parameter.value.strip().lower()
            series.has_values |= name in _VALUES or name.endswith("file")
            if name.endswith("file") or data_files.names_a_file(value):
                words += self._read_in(kind, target, name, parameter.value, span)
            elif name == "action" and kind == "loadshape" and value.startswith("n"):
                transcript.add(" ".join(words), span, role, shape)
                if not series.unread:
                    transcript.add(f"{again} action=normalize", span, role, shape)
                words, series.is_actual = [again], False
            elif written := self._checked(kind, target, name, parameter, span):
                words.append(f"{name}={written}")
                spelt_out.append(words[-1])
                self._follow(series, kind, name, value)
        if series.unread and series.is_actual:
            raise series.unread
        if words != [again]:
            transcript.add(" ".join(words), span, role, shape)
        transcript.spell_out(" ".join(spelt_out))

    def _follow(self, series: ArrayProperty, kind: str, name: str, value: str) -> None:
        if name in ("npts", "numharm"):
            series.count = int(value) if value.isdecimal() else None
        elif name.endswith("interval"):
            series.has_hours = not value.strip("0.")
        elif name == "hour" and kind == "loadshape":
            series.has_hours = True
        elif name == "useactual":
            series.is_actual = value.startswith(("y", "t"))
        elif name == "like" and (other := self.series.get(f"{kind}.{value}")):
            series.count, series.has_hours = other.count, other.has_hours
            series.is_actual = other.is_actual

    def _read_in(self, kind: str, target: str, name: str, value: str, span: Span) -> list[str]:
        series = self.series[target.lower()]
        keys = [name]
        try:
            if name.endswith("file"):
                keys = [*_COLUMNS[kind], *["qmult"] * (name == "pqcsvfile")]
                keys = keys[kind in _SHAPES and not series.has_hours :]
                columns = data_files.table(self._files, name, value, span, len(keys), series.count)
            else:
                count = None if name == "points" else series.count
                columns = [data_files.array(self._files, value, span, count)]
            words = [f"{k}={data_files.numbers(found, span)}" for k, found in zip(keys, columns)]
        except InputError as error:
            if kind not in TIME_SERIES:
                raise
            series.unread = error
            self._transcript.odd("shapes left empty, as their files are unreadable", target, span)
            return []
        series.has_hours |= name == "hour" and kind == "loadshape"
        sets_length = name.endswith("file") or (kind == "loadshape" and name in ("mult", "pmult"))
        if sets_length and series.count and len(columns[0]) < series.count:
            series.count = len(columns[0])
            words.insert(0, f"{'numharm' if kind == 'spectrum' else 'npts'}={series.count}")
        return words
