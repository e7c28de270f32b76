"""The arguments of `file()`, and advice on which to add."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from dnrlang.diagnostics import Code, Span, fault

CHECK_THE_GUESS = "That is only a guess: check each part of it"
_SPEC_NAMES = {"voltage_kv": "voltage", "source_voltage_pu": "source_voltage", "base_kva": "base"}


class Arguments(NamedTuple):
    voltage_kv: float | None = None
    sources: tuple[str, ...] = ()
    source_voltage_pu: float | None = None
    base_kva: float | None = None
    columns: tuple[str, ...] = ()

    def refuse(self, named_at: Span, what: str) -> None:
        """For a format that says all this itself."""
        given = [name for name, value in self._asdict().items() if value]
        if names := ", ".join(f"`{_SPEC_NAMES.get(name, name)}`" for name in given):
            message = f"{what} cannot take {names}: only tables can"
            help = "the file itself says this, so change it there and leave it out here"
            raise fault(Code.WRONG_ARGUMENTS, named_at, message, help)


class Advice(str):
    """A help text that `dnrc init` can act on: `arguments` maps names to values, as written."""

    arguments: Mapping[str, str]

    @classmethod
    def to_add(cls, arguments: Mapping[str, str], before: str = "", after: str = "") -> "Advice":
        advice = cls(f"{before}add to `file(...)`: `{arguments_text(arguments)}`{after}")
        advice.arguments = arguments
        return advice


def arguments_text(arguments: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in arguments.items())


def list_text(items: Iterable[str]) -> str:
    escaped = (item.replace("\\", "\\\\").replace('"', '\\"') for item in items)
    return "[" + ", ".join(f'"{item}"' for item in escaped) + "]"
