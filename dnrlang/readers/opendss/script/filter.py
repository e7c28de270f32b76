"""Turns a user's OpenDSS files into one flat list of commands that are safe to run.

The engine's own switches do not stop a script from writing files or loading libraries, and it
accepts abbreviations and positional values for everything. So no line is passed on as it stands:
each is taken apart, checked against an allow-list, and written again with full names.
"""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dnrlang.diagnostics import Code, Source, Span, did_you_mean, fault
from dnrlang.diagnostics.files import absolute, locate
from dnrlang.powerflow.engine import quoted, reset
from dnrlang.readers.opendss.script.distribute import distribution
from dnrlang.readers.opendss.script.files import ModelFiles
from dnrlang.readers.opendss.script.options import Options
from dnrlang.readers.opendss.script.properties import TIME_SERIES, Editor
from dnrlang.readers.opendss.script.replay import replay
from dnrlang.readers.opendss.script.syntax import (
    Parameter,
    Variables,
    complete,
    full_names,
    parameters,
    vocabulary_of,
)
from dnrlang.readers.opendss.script.transcript import Role, Transcript

_SWITCHING = {"enable", "disable", "open", "close"}
_PASSIVE = {"calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses"}
_PASSED_ON = {*_SWITCHING, *_PASSIVE, "setloadandgenkv", "makeposseq", "allocateloads"}
# These would change the circuit, and write files or read others on the way.
_UNSUPPORTED = {"reduce", "rephase", "reconductor", "remove"}
_PREDEFINED = {*TIME_SERIES, "tcc_curve"}  # the engine has some of its own
# Libraries of data, which models often read twice. The engine takes a second `New` as an edit.
_CATALOGUES = {
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
    *("xycurve", "dynamicexp", *_PREDEFINED),
}


class Script:
    def __init__(self, engine: Any, path: Path, named_at: Span) -> None:
        """`engine` must be empty, and is left so."""
        self.transcript = Transcript()
        # By `class.name` in lower case: the name as written, and where it was defined.
        self.definitions: dict[str, tuple[str, Span]] = {}
        self.namesakes: set[str] = set()  # elements that we renamed, as they repeat a name
        self.positions: dict[str, tuple[float, float]] = {}
        self._engine, self._vocabulary = engine, vocabulary_of(engine)
        self._files = ModelFiles(self.transcript)
        self._variables = Variables(self._vocabulary.properties)
        self._class, self._name = "", ""
        self._handlers: dict[str, Callable[[str, list[Parameter], Span], None]] = {
            **dict.fromkeys(("new", "edit", "batchedit", "select"), self._object),
            **dict.fromkeys(("more", "m", "~"), lambda _, r, s: self._edit("edit", r, s)),
            **dict.fromkeys(("set", "solve", "solveall"), self._set),
            **dict.fromkeys(("redirect", "compile", "cd"), self._redirect),
            **dict.fromkeys(("buscoords", "latlongcoords"), self._coordinates),
            **dict.fromkeys(("clear", "clearall"), lambda *_: self._clear()),
            **dict.fromkeys(_PASSED_ON, self._pass_on),
            "estimate": lambda _, __, span: self._pass_on("allocateloads", [], span),
            "distribute": self._distribute,
        }
        self._clear()
        self.top = self._include(absolute(path), named_at).top
        self._options.end(self.top)
        self.limits, self.given = self._options.limits, self._editor.given
        self.paths = self._files.read
        self._settle_shapes()

    def _clear(self) -> None:
        self.transcript.clear()
        self.definitions.clear()
        self.namesakes.clear()
        self._repeats: Counter[str] = Counter()
        self._latest: dict[str, str] = {}  # the element of each class that `~` would go on with
        self._editor = Editor(self._vocabulary, self._files, self.transcript)
        self._options = Options(self._files, self.transcript)

    def _settle_shapes(self) -> None:
        self._keep_actual_shapes()
        # The engine crashes if it follows a shape that has a length but no values.
        if any(series.is_hollow for series in self._editor.series.values()):
            timed = Role.TIMED_SOLVE, Role.DYNAMIC_SOLVE
            self.transcript.commands = [c for c in self.transcript.commands if c.role not in timed]

    def _keep_actual_shapes(self) -> None:
        """A shape in kW sets the size of its loads, so the snapshot does depend on it."""
        actual = {name for name, series in self._editor.series.items() if series.is_actual}
        commands = self.transcript.commands
        is_followed = any(name.startswith("storage") for name in self.definitions) or any(
            " controlsignal=" in c.text for c in commands if "capcontrol." in c.text[:24]
        )
        # A shape may take its values from another, or be edited by a pattern.
        keeps_all = is_followed or (
            actual and any(" like=" in c.text or c.text[0] == "b" for c in commands if c.shape)
        )
        for place, command in enumerate(commands):
            if command.shape and (keeps_all or command.shape in actual):
                commands[place] = command._replace(role=Role.OPTIONAL)

    def _include(self, path: Path, named_at: Span) -> Source:
        source = self._files.text(path, named_at)
        self._files.chain.append(path)
        self._files.folder = path.parent
        in_comment = False
        for number, line in enumerate(source.lines, 1):
            in_comment = in_comment or line.lstrip().startswith("/*")
            if in_comment:
                in_comment = "*/" not in line
            elif found := parameters(line):
                span = source.at_line(number)
                if "@" in line and found[0].value.lower() != "var":
                    found = [self._variables.expand(parameter, span) for parameter in found]
                    self._files.charge(sum(len(parameter.written) for parameter in found), span)
                self._line(found, span)
        self._files.chain.pop()
        return source

    def _line(self, found: list[Parameter], span: Span) -> None:
        first, rest = found[0], found[1:]
        if first.name:  # class.name.property=value
            target, _, key = first.name.rpartition(".")
            if target:
                self._select(self._variables.expand(Parameter("", target), span).value, span)
            self._edit("edit", [first._replace(name=key), *rest], span)
            return
        verb = complete(first.value, self._vocabulary.commands)
        if verb is None:
            help = did_you_mean(first.value, self._vocabulary.commands)
            raise fault(Code.MALFORMED_NETWORK, span, f"unknown command `{first.value}`", help)
        if verb in self._handlers:
            self._handlers[verb](verb, rest, span)
        elif verb == "var":
            self._variables.define(rest)
        elif verb == "doscmd":
            help = "remove this line"
            raise fault(Code.UNSAFE_MODEL, span, "`DOScmd` would start a program", help)
        elif verb in _UNSUPPORTED:
            help = "run the model in OpenDSS, write it out with `Save Circuit`, and give that copy"
            raise fault(Code.UNSUPPORTED, span, f"`{first.value}` is not supported", help)
        else:
            self.transcript.skip(verb.capitalize(), span)

    def _pass_on(self, verb: str, rest: list[Parameter], span: Span) -> None:
        if verb in _SWITCHING and rest and "*" not in rest[0].value:
            self._select(rest[0].value, span)
            if self._key not in self.definitions:
                if verb in ("open", "close"):
                    raise fault(Code.MALFORMED_NETWORK, span, f"`{rest[0].value}` is not defined")
                self._pass_over(span)
                return
            self._latest[self._class] = self._name
        words = (f"{quoted(p.name)}={p.written}" if p.name else p.written for p in rest)
        text = " ".join([verb, *words])
        self.transcript.add(text, span, Role.PASSIVE if verb in _PASSIVE else Role.DATA)
        self.transcript.spell_out(text)

    def _pass_over(self, span: Span) -> None:
        target = f"{self._class}.{self._name}"
        self.transcript.odd("changes to undefined elements, which do nothing", target, span)
        self._name = self._latest.get(self._class, "")

    @property
    def _key(self) -> str:
        return f"{self._class}.{self._name.lower()}"

    @property
    def _is_defined(self) -> bool:
        return self._key in self.definitions or self._class in _PREDEFINED

    def _select(self, target: str, span: Span) -> None:
        kind, dot, name = target.partition(".")
        self._class, self._name = (kind.lower(), name) if dot else (self._class, kind)
        if self._class == "circuit":
            self._class, self._name = "vsource", "source"
        if self._class not in self._vocabulary.properties:
            help = did_you_mean(self._class, self._vocabulary.properties)
            message = f"`{target}` is of no class that OpenDSS knows"
            raise fault(Code.UNSUPPORTED, span, message, help)

    def _object(self, verb: str, rest: list[Parameter], span: Span) -> None:
        if not rest:
            raise fault(Code.MALFORMED_NETWORK, span, f"`{verb}` names no element")
        written = rest[0].value
        self._select(written, span)
        is_circuit = written[:8].lower() == "circuit."
        if verb == "new":
            self._define(written, span)
        if verb == "edit" and not self._is_defined:
            self._pass_over(span)
        elif verb != "select":
            self._edit(verb, rest[1:], span, "circuit.dnr" if is_circuit and verb == "new" else "")
        if verb == "edit" and is_circuit:
            self.transcript.commands.pop()
            self.transcript.odd("`Edit Circuit`, which does nothing", written, span)

    def _define(self, written: str, span: Span) -> None:
        if (earlier := self.definitions.get(key := self._key)) and self._class not in _CATALOGUES:
            if not self._options.allows_duplicates or written.lower().startswith("circuit."):
                help = f"it is first defined at {earlier[1]}"
                raise fault(Code.DUPLICATE_ID, span, f"`{written}` is defined twice", help)
            # The name goes on meaning the first of them.
            self.transcript.odd("repeated names, numbered from #2", written, span)
            own_name = self._name
            while self._key in self.definitions:
                self._repeats[key] += 1
                self._name = f"{own_name}#{self._repeats[key] + 1}"
            self.namesakes.add(self._key)
        self.definitions[self._key] = self._name, span

    def _edit(self, verb: str, given: list[Parameter], span: Span, target: str = "") -> None:
        own_target = f"{self._class}.{self._name}"
        if verb == "edit" and not self._is_defined:
            message = f"`{own_target}` is not defined" if self._name else "nothing to edit"
            raise fault(Code.MALFORMED_NETWORK, span, message)
        if verb != "batchedit":
            self._latest[self._class] = self._name
        self._editor.edit(verb, self._class, target or own_target, given, span)

    def _set(self, verb: str, rest: list[Parameter], span: Span) -> None:
        for name, parameter in zip(
            full_names(rest, self._vocabulary.options, "option", span), rest
        ):
            if name in ("object", "element"):
                self._select(parameter.value, span)
            elif name in ("class", "type"):
                self._select(f"{parameter.value}.", span)
            else:
                self._options.set(name, parameter, span)
        if verb != "set":
            self._options.solve(span)

    def _redirect(self, verb: str, rest: list[Parameter], span: Span) -> None:
        files, written = self._files, rest[0].value if rest else ""
        if verb == "cd":
            files.change_folder(written)
        elif written:
            path, folder = files.script(verb, written, span), files.folder
            self._include(path, span)
            files.folder = folder if verb == "redirect" else path.parent

    def _coordinates(self, verb: str, rest: list[Parameter], span: Span) -> None:
        if path := self._files.find(rest[0].value if rest else ""):
            for bus, x, y in self._files.coordinates(path, span):
                self.positions[bus] = (x, y) if verb == "buscoords" else (y, x)
        else:
            self.transcript.skip(f"{verb.capitalize()} (no such file)", span)

    def _distribute(self, _: str, rest: list[Parameter], span: Span) -> None:
        self.transcript.skip("Distribute's file", span)
        wanted = distribution(rest, span)
        # OpenDSS leaves an existing file alone; and no two random draws are alike.
        if self.definitions and wanted.how != "r" and not self._files.find(wanted.file):
            self._settle_shapes()
            replay(self._engine, self.transcript)
            source = Source(wanted.file, wanted.script(self._engine))
            self._files.unwritten[locate(self._files.folder, wanted.file)] = source
            reset(self._engine)
