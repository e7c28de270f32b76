"""The vocabulary in which settings are declared: units, models, and a view of their fields."""

import math
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, NamedTuple, Union, get_args, get_origin

from annotated_types import Ge, Gt, Le, Lt
from pydantic import BaseModel, ConfigDict, Field


class Dimension(Enum):
    """Each unit with its factor to the unit that the IR keeps, which comes first."""

    ANGLE = "an angle", (("rad", 1.0), ("deg", math.pi / 180), ("", 1.0))
    POWER = "a power", (("kW", 1.0), ("MW", 1e3), ("W", 1e-3))
    ENERGY = "an energy", (("kWh", 1.0), ("MWh", 1e3))
    VOLTAGE = "a voltage", (("pu", 1.0), ("%", 0.01))
    LINE_VOLTAGE = "a voltage", (("kV", 1.0), ("V", 1e-3))
    APPARENT_POWER = "an apparent power", (("kVA", 1.0), ("MVA", 1e3))
    SHARE = "a percentage", (("%", 1.0),)
    MONEY = "a price", (("USD", 1.0),)
    TIME = "a time", (("s", 1.0), ("min", 60.0), ("h", 3600.0))
    HOURS = "a time", (("h", 1.0), ("min", 1 / 60))

    def __init__(self, noun: str, units: tuple[tuple[str, float], ...]) -> None:
        self.noun = noun
        self.factors = dict(units)
        self.unit = units[0][0]


class Shape(Enum):
    """How a value is written, where its Python type does not tell."""

    ID = "a switch, by its number or its name"
    PATH = "a path, relative to the file that names it"
    ONE_OR_MANY = "a list, or a single item or range without brackets"
    DISTINCT = "a list without repeats"
    SET = "a list whose order and repeats mean nothing"
    INTERVAL = "low .. high"
    PERCENTAGE = "a model that is written as a percentage"
    MONEY = "a model that is written as an amount with any currency"
    WORD = "a string, whose quotes may be left out"
    QUANTITY = "a number with its unit, kept as text until it is known what it measures"


class Model(BaseModel):
    """A block of settings. Its validator is built only when needed: `lint` must be quick."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)


class CallModel(Model):
    """A value written as a call. `kind` is the function's name."""

    positional: ClassVar[int] = 1

    @classmethod
    def function(cls) -> str:
        return str(cls.model_fields["kind"].default)

    def conflict(self) -> str:
        """Say what is wrong with the arguments taken together, if anything is."""
        return ""


class Option(NamedTuple):
    """One alternative of a setting's type, with the marks that `Annotated` put on it."""

    type: Any
    marks: tuple[Any, ...]

    @property
    def dimension(self) -> Dimension | None:
        return next((mark for mark in self.marks if isinstance(mark, Dimension)), None)

    @property
    def is_call(self) -> bool:
        return isinstance(self.type, type) and issubclass(self.type, CallModel)

    @property
    def is_list(self) -> bool:
        return get_origin(self.type) is tuple and Shape.INTERVAL not in self.marks

    @property
    def items(self) -> tuple["Option", ...]:
        return options(get_args(self.type)[0])

    @property
    def bounds(self) -> list[tuple[str, float]]:
        signs = {Gt: (">", "gt"), Ge: (">=", "ge"), Lt: ("<", "lt"), Le: ("<=", "le")}
        found = ((signs[type(mark)], mark) for mark in self.marks if type(mark) in signs)
        return [(sign, getattr(mark, attribute)) for (sign, attribute), mark in found]


class Setting(NamedTuple):
    """A key of the language, or an argument of a call."""

    path: str
    attribute: str
    options: tuple[Option, ...]
    default: Any
    required: bool
    help: str
    paper: str

    @property
    def block(self) -> type[Model] | None:
        kind = self.options[0].type
        is_block = isinstance(kind, type) and issubclass(kind, Model)
        return kind if is_block and not (self.options[0].is_call or self.options[0].marks) else None


def options(annotation: Any, marks: tuple[Any, ...] = ()) -> tuple[Option, ...]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return options(arguments[0], marks + arguments[1:])
    if origin in (Union, UnionType):
        return tuple(option for argument in arguments for option in options(argument, marks))
    return (Option(annotation, () if annotation is NoneType else marks),)


@cache
def settings_of(model: type[Model]) -> dict[str, Setting]:
    """Return a model's fields by the names that the language gives them.

    A field without help is no setting.
    """
    found = {}
    for attribute, field in model.model_fields.items():
        if field.description:
            name = field.title or attribute
            help, _, paper = (field.description or "").partition(" Paper: ")
            choices = options(field.annotation, tuple(field.metadata))
            required = field.is_required()
            default = None if required else field.get_default(call_default_factory=True)
            found[name] = Setting(name, attribute, choices, default, required, help, paper)
    return found


def about(help: str, default: Any = ..., *, name: str | None = None) -> Any:
    """Declare a setting. `name` is its key in a spec, if that differs from the attribute."""
    return Field(default, title=name, description=help)
