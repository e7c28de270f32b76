"""The safe commands that a script comes to, and what the user is told about them."""

from collections import defaultdict
from enum import Enum, auto
from typing import NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, Span, listing
from dnrlang.network.models.opendss import outline_of


class Role(Enum):
    DATA = auto()
    PASSIVE = auto()  # data that changes no power flow
    OPTIONAL = auto()  # data that is dropped if the engine rejects it
    SHAPE = auto()  # data that no snapshot depends on
    STUDY = auto()  # a setting for the script's own solves
    SOLVE = auto()
    TIMED_SOLVE = auto()
    DYNAMIC_SOLVE = auto()


class Command(NamedTuple):
    text: str
    span: Span
    role: Role = Role.DATA
    shape: str = ""  # the shape that it fills


class Transcript:
    def __init__(self) -> None:
        self.commands: list[Command] = []
        self.timed_solve: Span | None = None
        self._spelt_out: list[str] = []
        self._skipped: dict[str, Span] = {}
        self._odd: dict[str, dict[str, Span]] = defaultdict(dict)

    def add(self, text: str, span: Span, role: Role = Role.DATA, shape: str = "") -> None:
        self.commands.append(Command(text, span, role, shape))

    def spell_out(self, text: str) -> None:
        """Add to the outline. Stored models are compared by it, so its form must never change."""
        self._spelt_out.append(text)

    def outline(self) -> str:
        return outline_of(self._spelt_out)

    def clear(self) -> None:
        self.commands = [c for c in self.commands if c.text.startswith("set defaultbase")]
        self._spelt_out = [command.text for command in self.commands]
        self.timed_solve = None

    def skip(self, what: str, span: Span) -> None:
        self._skipped.setdefault(what, span)

    def odd(self, kind: str, instance: str, span: Span) -> None:
        self._odd[kind].setdefault(instance, span)

    def oddities(self) -> list[tuple[Span, str]]:
        return [
            (next(iter(found.values())), f"{kind} ({listing(found, most=3)})")
            for kind, found in self._odd.items()
        ]

    def notes(self) -> list[Diagnostic]:
        notes = []
        if self.timed_solve:
            message = (
                "the model's own `Solve` is at a time of day, but dnrlang solves its snapshot, "
                "in which no load follows its shape"
            )
            help = "expect another loss than that `Solve` gives"
            notes.append(Diagnostic(Code.NOT_THE_MODELS_MOMENT, self.timed_solve, message, help))
        if self._skipped:
            message = (
                f"skipped, as dnrlang solves snapshots and writes nothing: {listing(self._skipped)}"
            )
            notes.append(Diagnostic(Code.LEFT_OUT, next(iter(self._skipped.values())), message))
        return notes
