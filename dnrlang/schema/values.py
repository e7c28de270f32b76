"""From a value's syntax to its meaning, led by the type that the setting declares."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin

from annotated_types import Ge, MaxLen, MinLen
from pydantic import AfterValidator

from dnrlang.diagnostics import (
    Code,
    Diagnostic,
    DnrError,
    InputError,
    Span,
    did_you_mean,
    fault,
    listing,
)
from dnrlang.diagnostics.files import locate
from dnrlang.schema.blocks import SERIES
from dnrlang.schema.plugin_registry import definitions, find
from dnrlang.schema.plugins import HOW_TO_ADD, Plugin
from dnrlang.schema.printing import parameters, range_text, type_text
from dnrlang.schema.types import CallModel, Option, Shape, settings_of
from dnrlang.syntax import nodes
from dnrlang.syntax.formatter import one_line

MAX_ITEMS = 100_000
COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

AnyCall = TypeVar("AnyCall", bound=CallModel)


class ValueReader:
    """Reads the value of the setting `key`; paths in it are relative to `folder`."""

    def __init__(self, key: str, folder: Path) -> None:
        self.key = key
        self.folder = folder

    def read(self, node: nodes.Value, choices: tuple[Option, ...]) -> Any:
        """Raises `InputError` with every fault in the value."""
        fitting = [choice for choice in choices if _fits(node, choice)]
        if isinstance(node, nodes.Number):
            # Of two kinds of number, the unit tells which is meant.
            fitting.sort(key=lambda choice: bool(node.unit) == (choice.type is int))
        if not fitting:
            raise self._misfit(node, choices)
        option = fitting[0]
        if option.type is NoneType:
            return None
        if option.is_list:
            return self._list(node, option)
        match node:
            case nodes.Call() if issubclass(option.type, Plugin):
                return self._plugin(node, option.type)
            case nodes.Call():
                return self._call(node, option.type)
            case nodes.Range():
                return self._interval(node, option)
            case nodes.Number() if Shape.PERCENTAGE in option.marks:
                percent = self.read(node, settings_of(option.type)["percent"].options)
                return option.type.model_construct(percent=percent)
            case nodes.Number() if Shape.MONEY in option.marks:
                if not (node.unit.isalpha() and node.unit.isupper() and len(node.unit) == 3):
                    message = f"`{self.key}` needs a currency of three capital letters"
                    raise fault(Code.WRONG_UNIT, node.span, message, f"as in `{node.digits} EUR`")
                amount = self._number(node._replace(unit=""), Option(float, (Ge(0),)))
                return option.type.model_construct(amount=amount, currency=node.unit)
            case nodes.Number() if Shape.QUANTITY in option.marks:
                return one_line(node)
            case nodes.Number() if Shape.ID in option.marks:
                self._number(node, Option(int, ()))
                return node.digits
            case nodes.Number():
                return self._number(node, option)
            case nodes.Name() if option.type is bool:
                return node.value == "true"
        assert isinstance(node, nodes.String | nodes.Name)
        if not node.value.strip() and (Shape.PATH in option.marks or MinLen(1) in option.marks):
            raise fault(Code.OUT_OF_RANGE, node.span, f"`{self.key}` cannot be empty")
        for check in (mark for mark in option.marks if isinstance(mark, AfterValidator)):
            try:
                return check.func(node.value)  # type: ignore[call-arg]
            except ValueError as error:
                raise fault(Code.WRONG_TYPE, node.span, str(error)) from None
        return str(locate(self.folder, node.value)) if Shape.PATH in option.marks else node.value

    def _misfit(self, node: nodes.Value, choices: tuple[Option, ...]) -> InputError:
        takes = f"`{self.key}` takes {type_text(choices)}"
        many = (item for c in choices if Shape.ONE_OR_MANY in c.marks for item in c.items)
        words = [word for choice in (*choices, *many) for word in words_of(choice)]
        functions = [choice.type.function() for choice in choices if choice.is_call]
        if isinstance(node, nodes.Call) and functions:
            name = node.function
            help = did_you_mean(name.value, functions) or takes
            return fault(Code.UNKNOWN_NAME, name.span, f"unknown function `{name.value}`", help)
        if isinstance(node, nodes.Name) and choices[0].type is not str and (words or functions):
            help = did_you_mean(node.value, words + [f"{name}()" for name in functions]) or takes
            return fault(Code.UNKNOWN_NAME, node.span, f"unknown choice `{node.value}`", help)
        help = ""
        if isinstance(node, nodes.Name) and choices[0].type is str:
            help = f'put it in double quotes: "{node.value}"'
        found = "a word" if isinstance(node, nodes.Name) else f"a {type(node).__name__.lower()}"
        return fault(Code.WRONG_TYPE, node.span, f"{takes}, not {found}", help)

    def _number(self, node: nodes.Number, option: Option) -> float:
        factors = option.dimension.factors if option.dimension else {"": 1.0}
        if node.unit not in factors:
            if node.unit.startswith("_"):
                help = f"write `{node.span.text.replace('_', '')}`"
                raise fault(Code.SYNTAX, node.span, "a number has no separators", help)
            if option.dimension is None:
                message = f"`{self.key}` takes no unit, but has `{node.unit}`"
                raise fault(Code.WRONG_UNIT, node.span, message, f"write `{node.digits}`")
            units = [unit for unit in factors if unit]
            found = f"`{node.unit}` is no unit for that" if node.unit else "this has no unit"
            message = f"`{self.key}` is {option.dimension.noun}, and {found}"
            help = did_you_mean(node.unit, units) or f"use {' or '.join(units)}"
            raise fault(Code.WRONG_UNIT, node.span, message, help)
        value = float(node.digits) * factors[node.unit]
        if not math.isfinite(value):
            raise fault(Code.OUT_OF_RANGE, node.span, "this number is too large")
        if option.type is int:
            if not value.is_integer():
                raise fault(Code.WRONG_TYPE, node.span, f"`{self.key}` takes a whole number")
            value = (
                int(node.digits) if node.digits.isdigit() and len(node.digits) < 30 else int(value)
            )
        elif factors[node.unit] != 1 and value != math.pi / 4:
            value = float(f"{value:.15g}")  # so that 93% and 0.93 pu are one value
        if not all(COMPARISONS[sign](value, limit) for sign, limit in option.bounds):
            message = f"`{self.key}` must be {range_text(option)}, not {node.span.text}"
            raise fault(Code.OUT_OF_RANGE, node.span, message)
        return value + 0  # adding 0 turns -0.0 into 0.0

    def _interval(self, node: nodes.Range, option: Option) -> tuple[float, float]:
        low = node.low._replace(unit=node.low.unit or node.high.unit)
        ends = self.each([low, node.high], option.items)
        if ends[0] >= ends[1]:
            raise fault(Code.CONTRADICTION, node.span, "the low end must lie below the high end")
        return ends[0], ends[1]

    def _list(self, node: nodes.Value, option: Option) -> tuple[Any, ...]:
        items = node.items if isinstance(node, nodes.List) else (node,)
        values = self.each(self.expanded(items, option.items, int), option.items)
        if not values and MinLen(1) in option.marks:
            raise fault(Code.OUT_OF_RANGE, node.span, f"`{self.key}` needs at least one item")
        for most in (mark.max_length for mark in option.marks if isinstance(mark, MaxLen)):
            if len(values) > most:
                raise fault(Code.TOO_MANY, node.span, f"`{self.key}` takes at most {most} items")
        if Shape.DISTINCT in option.marks and len(set(values)) < len(values):
            raise fault(Code.CONTRADICTION, node.span, f"`{self.key}` lists an item twice")
        if Shape.SET in option.marks:
            return tuple(sorted(set(values), key=lambda name: (len(name), name)))
        return tuple(values)

    def expanded(
        self, items: Sequence[nodes.Value], choices: tuple[Option, ...], *counted: type
    ) -> list[nodes.Value]:
        """Spell out each series, and each range if the items are ids or of a `counted` type."""
        has_ranges = any(c.type in counted or Shape.ID in c.marks for c in choices)
        members: list[nodes.Value] = []
        for item in items:
            if isinstance(item, nodes.Call) and is_series(item):
                members += self._series(item, is_whole=choices[0].type is int)
            elif isinstance(item, nodes.Range) and has_ranges:
                members += islice(self._range(item), MAX_ITEMS + 1)
            else:
                members.append(item)
            if len(members) > MAX_ITEMS:
                raise fault(Code.TOO_MANY, item.span, f"this makes more than {MAX_ITEMS:,} items")
        return members

    def _range(self, node: nodes.Range) -> Iterator[nodes.Number]:
        low, high = self.each([node.low, node.high], (Option(int, ()),))
        if low > high:
            help = f"write `{high}..{low}`"
            raise fault(Code.CONTRADICTION, node.span, "this range runs backwards", help)
        return (nodes.Number(node.span, str(n), "") for n in range(low, high + 1))

    def _series(self, node: nodes.Call, *, is_whole: bool) -> list[nodes.Number]:
        model = SERIES[node.function.value]
        given, _ = bind_arguments(node, model)
        ends = {k: v for k, v in given.items() if k != "count" and isinstance(v, nodes.Number)}
        series = self._call(node, model, {k: end._replace(unit="") for k, end in ends.items()})
        if ends["start"].unit not in ("", unit := ends["stop"].unit):
            raise fault(Code.WRONG_UNIT, node.span, "give both ends in the same unit")
        digits = [f"{series.at(k / (series.count - 1)):.12g}" for k in range(series.count)]
        if is_whole and not all(float(each).is_integer() for each in digits):
            message = f"`{self.key}` takes whole numbers, and these are not"
            help = f"write [{listing(round(float(each)) for each in digits)}]"
            raise fault(Code.WRONG_TYPE, node.span, message, help)
        return [nodes.Number(node.span, each, unit) for each in digits]

    def each(self, items: Sequence[nodes.Value], choices: tuple[Option, ...]) -> list[Any]:
        values = []
        faults: dict[Span, tuple[Diagnostic, ...]] = {}
        for item in items:
            try:
                if item.span not in faults:
                    values.append(self.read(item, choices))
            except InputError as error:
                faults[item.span] = error.diagnostics
        if faults:
            raise InputError(found for group in faults.values() for found in group)
        return values

    def _plugin(self, node: nodes.Call, model: type[Plugin]) -> Plugin:
        name = bind_arguments(node, model)[0].get("name")
        if not isinstance(name, nodes.String):
            message = '`plugin` needs a name in double quotes, as in `plugin("qaoa")`'
            raise fault(Code.WRONG_ARGUMENTS, node.span, message)
        try:
            definition = find(model.role, name.value)
        except DnrError as error:
            raise fault(Code.UNKNOWN_PLUGIN, name.span, str(error)) from None
        if definition is None:
            message = f"there is no {model.role} plug-in `{name.value}`"
            help = did_you_mean(name.value, definitions(model.role)) or HOW_TO_ADD
            raise fault(Code.UNKNOWN_PLUGIN, name.span, message, help)
        made = model.of(definition, dict(self._call(node, model.signature(definition))))
        if conflict := made.conflict():
            raise fault(Code.WRONG_ARGUMENTS, node.span, conflict)
        return made

    def _call(
        self, node: nodes.Call, model: type[AnyCall], instead: Mapping[str, nodes.Value] = {}
    ) -> AnyCall:
        given, faults = bind_arguments(node, model)
        values = {}
        for name, value in {**given, **instead}.items():
            parameter = settings_of(model)[name]
            try:
                reader = ValueReader(name, self.folder)
                values[parameter.attribute] = reader.read(value, parameter.options)
            except InputError as error:
                faults += error.diagnostics
        if faults:
            raise InputError(faults)
        call = model.model_construct(**values)
        if conflict := call.conflict():
            raise fault(Code.WRONG_ARGUMENTS, node.span, conflict)
        return call


def bind_arguments(
    node: nodes.Call, model: type[CallModel]
) -> tuple[dict[str, nodes.Value], list[Diagnostic]]:
    """Match a call's arguments to the function's parameters."""
    names = [parameter.path for parameter in parameters(model)]
    takes = f"`{model.function()}` takes {', '.join(names)}"
    given: dict[str, nodes.Value] = {}
    faults = []

    def report(span: Span, message: str, help: str = "") -> None:
        faults.append(Diagnostic(Code.WRONG_ARGUMENTS, span, message, help or takes))

    for position, argument in enumerate(node.arguments):
        if isinstance(argument, nodes.Assignment):
            span, name, value = argument.key.span, argument.key.value, argument.value
        elif position < model.positional:
            span, name, value = argument.span, names[position], argument
        else:
            report(argument.span, "this argument needs a name, as in `name = value`")
            continue
        if name not in names:
            report(span, f"unknown argument `{name}`", did_you_mean(name, names))
        elif name in given:
            report(argument.span, f"`{name}` is given twice")
        else:
            given[name] = value
    missing = [p.path for p in parameters(model) if p.required and p.path not in given]
    if missing and not faults:
        report(node.span, f"`{model.function()}` needs `{missing[0]}`")
    return given, faults


def words_of(option: Option) -> tuple[str, ...]:
    if option.type is bool:
        return ("true", "false")
    if option.type is NoneType:
        return ("none",)
    return get_args(option.type) if get_origin(option.type) is Literal else ()


def is_series(node: nodes.Value) -> bool:
    return isinstance(node, nodes.Call) and node.function.value in SERIES


def _fits(node: nodes.Value, option: Option) -> bool:
    """Tell whether the value has the outward form of this alternative."""
    if option.is_list:
        if isinstance(node, nodes.List) or is_series(node):
            return True
        if isinstance(node, nodes.Range):
            return Shape.ONE_OR_MANY in option.marks or Shape.ID in option.items[0].marks
        return Shape.ONE_OR_MANY in option.marks and any(_fits(node, i) for i in option.items)
    match node:
        case nodes.Call():
            return option.is_call and option.type.function() == node.function.value
        case nodes.Range():
            return Shape.INTERVAL in option.marks
        case nodes.Number():
            return option.type in (int, float) or bool(
                {Shape.ID, Shape.PERCENTAGE, Shape.MONEY, Shape.QUANTITY} & {*option.marks}
            )
        case nodes.String():
            is_text = option.type is str and Shape.QUANTITY not in option.marks
            return is_text or (option.type is not bool and node.value in words_of(option))
        case nodes.Name():
            is_word = Shape.WORD in option.marks and node.value != "none"
            return is_word or Shape.ID in option.marks or node.value in words_of(option)
    return False
