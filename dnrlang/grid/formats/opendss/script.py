"""Turns a user's OpenDSS files into one flat list of commands that are safe to run.

The engine's own switches do not stop a script from writing files or loading libraries, and it
accepts abbreviations and positional values for everything. So no line is passed on as it stands:
each is taken apart, checked against an allow-list, and written again with full names.
"""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, Source, Span, did_you_mean, fault, listing
from dnrlang.diagnostics.files import absolute, locate, read_source
from dnrlang.grid.engine import SOLVER_SETTINGS, quoted
from dnrlang.grid.formats.opendss.syntax import Parameter, Vocabulary, complete, parameters
from dnrlang.grid.readers.builder import MAX_NETWORK_BYTES

_MAX_NESTING = 32
_MAX_FILES = 10_000

_PASSED_ON = {
    *("enable", "disable", "open", "close", "calcvoltagebases", "setkvbase", "makebuslist"),
    *("reprocessbuses", "setloadandgenkv", "makeposseq", "allocateloads"),
}
# These would change the circuit, and write files or read others on the way.
_UNSUPPORTED = {"reduce", "rephase", "distribute", "reconductor", "remove", "obfuscate", "estimate"}
_OPTIONS = {
    *("frequency", "basefrequency", "defaultbasefrequency", "loadmodel", "loadmult", "genmult"),
    *("normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%growth", "year", "%normal"),
    *("voltagebases", "algorithm", "controlmode", "allocationfactors", "cfactors", "cktmodel"),
    *("earthmodel", "neglectloady", "longlinecorrection", "numallociterations"),
}
_OVERRULED_OPTIONS = {"tolerance", "maxiterations", "maxcontroliter"}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_TIME_SERIES = {"loadshape", "tshape", "priceshape", "growthshape", "spectrum"}
_PREDEFINED = {*_TIME_SERIES, "tcc_curve"}  # the engine has some of its own
# Libraries of data, which models often read twice. The engine takes a second `New` as an edit.
_CATALOGUES = {
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
    *("xycurve", *_PREDEFINED),
}
_CONTROLS = {"regcontrol", "capcontrol"}
_RECORDERS = {"monitor", "energymeter"}
_LARGEST = {"npts": 1e7, "numharm": 1e4, "numsteps": 1e3}
_LARGEST |= dict.fromkeys(("phases", "nphases", "nconds", "windings"), 100)
_FILE_ARRAY = re.compile(r"\s*(file|sngfile|dblfile)\s*=", re.IGNORECASE)
_RESISTANCES = {"r", "r1", "r0", "%r", "%rs", "%loadloss", "rac", "rdc"}


class Command(NamedTuple):
    text: str
    span: Span


class Script:
    def __init__(self, vocabulary: Vocabulary, path: Path, named_at: Span) -> None:
        self.commands: list[Command] = []
        # By `class.name` in lower case: the name as written, and where it was defined.
        self.definitions: dict[str, tuple[str, Span]] = {}
        self.positions: dict[str, tuple[float, float]] = {}
        self._vocabulary = vocabulary
        self._skipped: dict[str, Span] = {}
        self._variables: dict[str, str] = {}
        self._chain: list[Path] = []
        self._folder = path.parent
        self._bytes_left = MAX_NETWORK_BYTES
        self._files_left = _MAX_FILES
        self._class, self._name = "", ""
        self._skipped_solve: tuple[int, Span] | None = None
        self._emptied_shapes: set[str] = set()
        self._actual_shapes: set[str] = set()
        self.top = self._include(absolute(path), named_at).top

    def notes(self) -> list[Diagnostic]:
        if not self._skipped:
            return []
        message = (
            f"skipped, as dnrlang solves snapshots and writes nothing: {listing(self._skipped)}"
        )
        return [Diagnostic(Code.LEFT_OUT, next(iter(self._skipped.values())), message)]

    def _read(self, path: Path, named_at: Span) -> Source:
        self._files_left -= 1
        if self._files_left < 0:
            raise fault(
                Code.FILE_TOO_LARGE, named_at, f"the model reads more than {_MAX_FILES:,} files"
            )
        source = read_source(path, max_bytes=MAX_NETWORK_BYTES, named_at=named_at)
        self._bytes_left -= len(source.text)
        if self._bytes_left < 0:
            message = f"the model's files have more than {MAX_NETWORK_BYTES:,} bytes in all"
            raise fault(Code.FILE_TOO_LARGE, named_at, message)
        return source

    def _include(self, path: Path, named_at: Span) -> Source:
        source = self._read(path, named_at)
        self._chain.append(path)
        self._folder = path.parent
        in_comment = False
        for number, line in enumerate(source.lines, 1):
            in_comment = in_comment or line.lstrip().startswith("/*")
            if in_comment:
                in_comment = "*/" not in line
            elif found := parameters(line, self._variables):
                self._line(found, source.at_line(number))
        self._chain.pop()
        return source

    def _line(self, found: list[Parameter], span: Span) -> None:
        first, rest = found[0], found[1:]
        if first.name:  # class.name.property=value
            target, _, key = first.name.rpartition(".")
            if target:
                self._select(target, span)
            self._edit("edit", [first._replace(name=key), *rest], span)
            return
        verb = complete(first.value, self._vocabulary.commands)
        if verb is None:
            help = did_you_mean(first.value, self._vocabulary.commands)
            raise fault(Code.MALFORMED_NETWORK, span, f"unknown command `{first.value}`", help)
        handlers: dict[str, Callable[[str, list[Parameter], Span], None]] = {
            **dict.fromkeys(("new", "edit", "batchedit", "select"), self._object),
            **dict.fromkeys(("more", "m", "~"), lambda _, r, s: self._edit("edit", r, s)),
            **dict.fromkeys(("set", "solve"), self._set),
            **dict.fromkeys(("redirect", "compile", "cd"), self._redirect),
            **dict.fromkeys(("buscoords", "latlongcoords"), self._coordinates),
        }
        if verb in handlers:
            handlers[verb](verb, rest, span)
        elif verb in _PASSED_ON:
            self._pass_on(verb, rest, span)
        elif verb in ("clear", "clearall"):
            self.commands = [c for c in self.commands if c.text.startswith("set defaultbase")]
            self.definitions.clear()
            self._skipped_solve = None
        elif verb == "var":
            self._variables |= {p.name.lower(): p.written for p in rest if p.name.startswith("@")}
        elif verb == "doscmd":
            raise fault(
                Code.UNSAFE_MODEL, span, "`DOScmd` would start a program", "remove this line"
            )
        elif verb in _UNSUPPORTED:
            help = "run the model in OpenDSS, write it out with `Save Circuit`, and give that copy"
            raise fault(Code.UNSUPPORTED, span, f"`{first.value}` is not supported", help)
        else:
            self._skipped.setdefault(verb.capitalize(), span)

    def _pass_on(self, verb: str, rest: list[Parameter], span: Span) -> None:
        if verb in ("open", "close", "enable", "disable") and rest and "*" not in rest[0].value:
            self._select(rest[0].value, span)
            if self._key not in self.definitions:  # the engine would pass over it in silence
                raise fault(Code.MALFORMED_NETWORK, span, f"`{rest[0].value}` is not defined")
        if verb == "disable" and rest and rest[0].value.partition(".")[0].lower() in _CONTROLS:
            self._freeze_controls()
        words = (f"{quoted(p.name)}={p.written}" if p.name else p.written for p in rest)
        self.commands.append(Command(" ".join([verb, *words]), span))

    def _freeze_controls(self) -> None:
        """Controls that are switched off after a `Solve` stay where it left them, so it counts."""
        if self._skipped_solve:
            place, span = self._skipped_solve
            self.commands[place:place] = Command(SOLVER_SETTINGS, span), Command("solve", span)
            self._skipped_solve = None

    @property
    def _key(self) -> str:
        return f"{self._class}.{self._name.lower()}"

    def _select(self, target: str, span: Span) -> None:
        kind, dot, name = target.partition(".")
        self._class, self._name = (kind.lower(), name) if dot else (self._class, kind)
        if self._class == "circuit":
            self._class, self._name = "vsource", "source"
        if self._class not in self._vocabulary.properties:
            help = did_you_mean(self._class, self._vocabulary.properties)
            raise fault(
                Code.UNSUPPORTED, span, f"`{target}` is of no class that OpenDSS knows", help
            )

    def _object(self, verb: str, rest: list[Parameter], span: Span) -> None:
        if not rest:
            raise fault(Code.MALFORMED_NETWORK, span, f"`{verb}` names no element")
        self._select(rest[0].value, span)
        if verb == "new":
            if (earlier := self.definitions.get(self._key)) and self._class not in _CATALOGUES:
                message = f"`{rest[0].value}` is defined twice"
                raise fault(
                    Code.DUPLICATE_ID, span, message, f"it is first defined at {earlier[1]}"
                )
            self.definitions[self._key] = self._name, span
            if rest[0].value.lower().startswith("circuit."):
                self._edit("new", rest[1:], span, target="circuit.dnr")
                return
        if verb != "select":
            self._edit(verb, rest[1:], span)

    def _edit(self, verb: str, given: list[Parameter], span: Span, target: str = "") -> None:
        if verb == "edit" and self._key not in self.definitions and self._class not in _PREDEFINED:
            message = (
                f"`{self._class}.{self._name}` is not defined" if self._name else "nothing to edit"
            )
            raise fault(Code.MALFORMED_NETWORK, span, message)
        words = [verb, quoted(target or f"{self._class}.{self._name}")]
        known = self._vocabulary.properties[self._class]
        for name, parameter in _named(given, known, f"{self._class} property", span):
            if value := self._checked(name, parameter, span):
                words.append(f"{name}={value}")
        self.commands.append(Command(" ".join(words), span))

    def _checked(self, name: str, parameter: Parameter, span: Span) -> str:
        """Return what to write for a property's value, or nothing to leave the property out."""
        value, kind = parameter.value, self._class
        if name in _LIBRARIES:
            if not value.strip():
                return ""
            message = f"`{name}` would load the library `{value}`"
            raise fault(Code.UNSAFE_MODEL, span, message, "use one of OpenDSS's built-in models")
        if name in ("debugtrace", "memorymapping") or (
            name == "action" and kind in _TIME_SERIES | _RECORDERS
        ):
            self._skipped.setdefault(f"{kind} {name}", span)
            return ""
        is_disabled = name == "enabled" and kind in _CONTROLS and value[:1].lower() in "nf"
        if is_disabled or (name == "maxtapchange" and value.strip() == "0"):
            self._freeze_controls()
        from_file = name.endswith("file") or _FILE_ARRAY.match(value)
        if kind in _TIME_SERIES:
            if from_file:
                self._emptied_shapes.add(self._key)
                self._skipped.setdefault(f"{kind} files", span)
            if name == "useactual" and value[:1].lower() in "yt":
                self._actual_shapes.add(self._key)
            if self._key in self._emptied_shapes and self._key in self._actual_shapes:
                message = "a shape that is read from a file and has `UseActual` is not supported"
                raise fault(Code.UNSUPPORTED, span, message, "give the loads their kW directly")
            if from_file:
                return ""
        elif from_file:
            message = f"`{name}` reads its values from a file, which is not supported"
            raise fault(Code.UNSUPPORTED, span, message, "write the values into the script")
        _check_figures(kind, name, value, span)
        return parameter.written

    def _set(self, verb: str, rest: list[Parameter], span: Span) -> None:
        for name, parameter in _named(rest, self._vocabulary.options, "option", span):
            if name == "controlmode" and parameter.value.lower().startswith("o"):
                self._freeze_controls()
            if name in _OPTIONS and not _FILE_ARRAY.match(parameter.value):
                self.commands.append(Command(f"set {name}={parameter.written}", span))
            elif name in ("object", "element"):
                self._select(parameter.value, span)
            elif name in ("class", "type"):
                self._select(f"{parameter.value}.", span)
            elif name not in _OVERRULED_OPTIONS and "mark" not in name:
                self._skipped.setdefault(f"Set {name}", span)
        if verb == "solve":
            self._skipped_solve = len(self.commands), span

    def _redirect(self, verb: str, rest: list[Parameter], span: Span) -> None:
        written = rest[0].value if rest else ""
        path = locate(self._folder, written)
        if verb == "cd":
            self._folder = path
            return
        if not os.path.isfile(path):
            path = locate(self._folder, f"{written}.dss")
        if not os.path.isfile(path):
            help = f"a path is relative to the file that names it: {self._folder}"
            raise fault(
                Code.BAD_REDIRECT, span, f"`{verb.capitalize()}` cannot find `{written}`", help
            )
        if path in self._chain:
            circle = " -> ".join(
                link.name for link in [*self._chain[self._chain.index(path) :], path]
            )
            raise fault(Code.BAD_REDIRECT, span, f"circular `{verb.capitalize()}`: {circle}")
        if len(self._chain) >= _MAX_NESTING:
            raise fault(Code.BAD_REDIRECT, span, f"files are nested more than {_MAX_NESTING} deep")
        folder = self._folder
        self._include(path, span)
        self._folder = folder if verb == "redirect" else path.parent

    def _coordinates(self, verb: str, rest: list[Parameter], span: Span) -> None:
        path = locate(self._folder, rest[0].value if rest else "")
        if not os.path.isfile(path):
            self._skipped.setdefault(f"{verb.capitalize()} (no such file)", span)
            return
        for line in self._read(path, span).lines:
            try:
                bus, x, y = (parameter.value for parameter in parameters(line, {})[:3])
                place = (float(x), float(y)) if verb == "buscoords" else (float(y), float(x))
            except ValueError:
                continue
            if all(abs(value) < 1e15 for value in place):
                self.positions[bus.lower()] = place


def _named(
    given: list[Parameter], known: Sequence[str], what: str, span: Span
) -> list[tuple[str, Parameter]]:
    """Give each parameter its full name. One without a name follows the one before it."""
    named, position = [], -1
    for parameter in given:
        name = complete(parameter.name, known) if parameter.name else None
        if parameter.name and name is None:
            message = f"unknown {what} `{parameter.name}`"
            raise fault(
                Code.REJECTED_BY_OPENDSS, span, message, did_you_mean(parameter.name, known)
            )
        position = known.index(name) if name else position + 1
        if position >= len(known):
            raise fault(
                Code.REJECTED_BY_OPENDSS, span, f"`{parameter.value}` follows the last {what}"
            )
        named.append((known[position], parameter))
    return named


def _check_figures(kind: str, name: str, value: str, span: Span) -> None:
    if name.startswith("bus") or name in ("like", "linecode", "geometry"):
        return
    for word in re.split(r"[\s,|]+", value):
        try:
            number = float(word)
        except ValueError:
            continue
        if number != number or abs(number) > _LARGEST.get(name, 1e300):
            raise fault(Code.IMPOSSIBLE_VALUE, span, f"`{name}` cannot be {word}")
        if number < 0 and name in _RESISTANCES and kind != "regcontrol":
            raise fault(Code.IMPOSSIBLE_VALUE, span, f"`{name}` is a negative resistance")
