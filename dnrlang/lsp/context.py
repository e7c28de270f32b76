"""What the cursor is in. It scans the text itself, which while one types seldom parses."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dnrlang import shipped
from dnrlang.backends.noise import NOISE_RATES
from dnrlang.ir.reference import STATEMENTS, functions
from dnrlang.ir.settings import Expected, Experiment, all_settings
from dnrlang.readers.cases import case_names
from dnrlang.results.comparison import TO_GOAL
from dnrlang.schema.blocks import SERIES
from dnrlang.schema.types import Option, settings_of
from dnrlang.schema.values import words_of

_TOKEN = re.compile(r'#.*|"(?:\\.|[^"\\\n])*"?|[A-Za-z_][\w.]*|[^ \t]')

_ARM = re.compile(r"^arms\.\w+\.")


class Context(NamedTuple):
    block: str  # the enclosing blocks, as "sweep.qite."
    function: str  # the innermost open call
    key: str  # whose value the cursor is in, if any
    in_string: bool
    in_comment: bool


def context_at(before: str) -> Context:
    """`before` is the text up to the cursor."""
    opened: list[tuple[str, str, str]] = []  # bracket, the name before it, and the key outside it
    key = name = token = ""
    for token in _TOKEN.findall(before):
        inner = opened[-1][0] if opened else "{"
        if token in "{([":
            opened.append((token, name, key))
            key = key if token == "[" else ""
        elif token in "})]" and opened:
            key = opened.pop()[2]
        elif token in "=<>" or token == "use":
            key = key or name or token
        elif (token == "," and inner != "[") or (token == "\n" and inner == "{"):
            key = ""
        name = token if token[0].isalpha() else ""
    return Context(
        block="".join(f"{name}." for bracket, name, _ in opened if bracket == "{"),
        function=next((name for bracket, name, _ in reversed(opened) if bracket == "("), ""),
        key=key,
        in_string=token.startswith('"') and (len(token) == 1 or not token.endswith('"')),
        in_comment=token.startswith("#"),
    )


def topic_of(word: str, context: Context) -> list[str]:
    """Return the names under which a word may be explained, the likeliest first."""
    if context.key:
        return [word, _path(context.block + context.key)]
    if _is_arm(context.block + word):
        return ["arms"]
    return [f"{context.function}.{word}", _path(context.block + word), word]


def _path(written: str) -> str:
    """Return the setting that a key within an arm or a sweep stands for."""
    return _ARM.sub("", written).removeprefix("sweep.")


def _is_arm(written: str) -> bool:
    return bool(_ARM.fullmatch(f"{written}."))


def completions(context: Context, folder: Path) -> Iterator[tuple[str, str]]:
    """Yield what may stand at the cursor, each with the name under which it is explained."""
    block, function, key, in_string, in_comment = context
    parameters = settings_of(functions()[function]) if function in functions() else {}
    if in_comment:
        return
    if strings := _strings(function, key, folder):
        yield from ((text if in_string else f'"{text}"', "") for text in strings)
    if in_string:
        return
    if _path(block + key) == "compare.metric":
        yield from ((name, "compare.metric") for name in TO_GOAL)
    elif setting := parameters.get(key) if function else all_settings().get(_path(block + key)):
        yield from ((word, word) for word in _choices(setting.options))
        is_number = any(option.type in (int, float) for option in setting.options)
        yield from ((name, name) for name in SERIES if is_number and "sweep." in block + key)
    elif function and not key:
        yield from ((name, f"{function}.{name}") for name in parameters)
    elif _path(block) == "expect." and not key:
        yield from ((name, f"expect.{name}") for name in settings_of(Expected))
    elif not key:
        yield from _keys(block)


def _keys(block: str) -> Iterator[tuple[str, str]]:
    path, is_top = _path(block), not _ARM.sub("", block)
    # What belongs to the whole spec stands in no arm and no sweep.
    barred = {*settings_of(Experiment), "arms", "dnr"} if block != path else set()
    for name in [*all_settings(), *(STATEMENTS if is_top else ())]:
        can_stand = name.partition(".")[0] not in barred and not (is_top and "." in name)
        if name.startswith(path) and can_stand:
            yield name.removeprefix(path), name
    outer = all_settings().get(path.removesuffix("."))
    for model in (option.type for option in (outer.options if outer else ()) if option.is_call):
        yield from ((name, f"{model.function()}.{name}") for name in settings_of(model))


def _strings(function: str, key: str, folder: Path) -> list[str]:
    if key == "use":
        return [*shipped.presets(), *sorted(f"./{other.name}" for other in folder.glob("*.dnr"))]
    if function == "case":
        return case_names()
    return (
        list(NOISE_RATES) if key in ("noise", "target") or (function, key) == ("ionq", "") else []
    )


def _choices(options: tuple[Option, ...]) -> Iterator[str]:
    for option in options:
        if option.is_list:
            yield from _choices(option.items)
        yield from [option.type.function()] if option.is_call else words_of(option)
