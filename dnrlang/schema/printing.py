"""Values and types, written in the language's own syntax."""

import math
from collections.abc import Iterator
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from dnrlang.schema.blocks import Money, Share
from dnrlang.schema.plugins import Plugin
from dnrlang.schema.types import CallModel, Option, Setting, Shape, settings_of
from dnrlang.syntax.nodes import quote


def value_text(value: Any, choices: tuple[Option, ...]) -> str:
    """Write a value so that reading it back gives the same value."""
    if value is None:
        return "none"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Share):
        return f"{_digits(value.percent)}%"
    if isinstance(value, Money):
        return f"{_digits(value.amount)} {value.currency}"
    if isinstance(value, CallModel):
        return f"{type(value).function()}({', '.join(_arguments(value))})"
    if isinstance(value, tuple):
        option = next(choice for choice in choices if get_origin(choice.type) is tuple)
        items = [value_text(item, option.items) for item in value]
        if Shape.INTERVAL in option.marks:
            return " .. ".join(items)
        if len(items) == 1 and Shape.ONE_OR_MANY in option.marks:
            return items[0]
        return f"[{', '.join(items)}]"
    if isinstance(value, str):
        is_word = any(value in get_args(choice.type) for choice in choices)
        is_word |= Shape.QUANTITY in choices[0].marks
        is_number = Shape.ID in choices[0].marks and value.isascii() and value.isdigit()
        return value if is_word or (is_number and value[0] != "0") else quote(value)
    return _quantity(value, next(choice for choice in choices if choice.type in (int, float)))


def type_text(choices: tuple[Option, ...]) -> str:
    """Say in words what a setting takes."""
    words = [word for choice in choices for word in _option_words(choice)]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def range_text(option: Option) -> str:
    ends = {sign: _bound(limit, option) for sign, limit in option.bounds}
    if ">=" in ends and "<=" in ends:
        return f"from {ends['>=']} to {ends['<=']}"
    words = {">": "above", ">=": "at least", "<": "below", "<=": "at most"}
    return " and ".join(f"{words[sign]} {end}" for sign, end in ends.items())


def parameters(model: type[CallModel]) -> list[Setting]:
    """Return a function's parameters, those that may be given by position first."""
    return sorted(settings_of(model).values(), key=lambda parameter: not parameter.required)


def _arguments(call: CallModel) -> Iterator[str]:
    for position, parameter in enumerate(parameters(type(call))):
        value = getattr(call, parameter.attribute)
        text = value_text(value, parameter.options)
        if position < call.positional:
            yield text
        elif value != parameter.default:
            yield f"{parameter.path} = {text}"
    for name, value in call.settings if isinstance(call, Plugin) else ():
        yield f"{name} = {value_text(value, (Option(float, ()),))}"


def _option_words(option: Option) -> list[str]:
    if get_origin(option.type) is Literal:
        return [f"`{word}`" for word in get_args(option.type)]
    if option.is_call:
        return [f"`{option.type.function()}(...)`"]
    if Shape.PERCENTAGE in option.marks:
        return ["a percentage"]
    if Shape.MONEY in option.marks:
        return ["an amount with its currency, as in `80 EUR`"]
    if Shape.QUANTITY in option.marks:
        return ["a number in the objective's unit"]
    if Shape.WORD in option.marks:
        return ["a name"]
    if Shape.INTERVAL in option.marks:
        return [f"`low .. high`, each {type_text(option.items)}"]
    if option.is_list:
        lead = "one or a list" if Shape.ONE_OR_MANY in option.marks else "a list"
        return [f"{lead} (each {type_text(option.items)})"]
    if option.type is bool:
        return ["`true`", "`false`"]
    if option.type is NoneType:
        return ["`none`"]
    if option.type is str:
        return ["a switch's number or name" if Shape.ID in option.marks else "a string"]
    noun = "a whole number" if option.type is int else "a number"
    if dimension := option.dimension:
        noun = f"{dimension.noun} in {'/'.join(filter(None, dimension.factors))}"
    return [f"{noun} {range_text(option)}".rstrip()]


def _bound(limit: float, option: Option) -> str:
    if limit == math.pi / 4:
        return "π/4 (45 deg)"
    return "2⁶³ − 1" if limit > 1e18 else _quantity(limit, option)


def _quantity(value: float, option: Option) -> str:
    unit = option.dimension.unit if option.dimension else ""
    return _digits(value) + (unit if unit in ("", "%") else f" {unit}")


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0")


# What sets one point of a spec apart: its `arm`, and its swept values by key.
Params = dict[str, bool | int | float | str]


def params_text(params: Params) -> str:
    """An arm stands by its name alone."""
    values = (
        str(v).lower() if isinstance(v, bool) else str(v).removesuffix(".0")
        for v in params.values()
    )
    return ", ".join(f"{path}=" * (path != "arm") + value for path, value in zip(params, values))
