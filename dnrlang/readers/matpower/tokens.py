"""MATLAB text as tokens.

It is scanned by hand because a blank inside brackets carries meaning (`[1 -2]`, `[1 - 2]`), which
a context-free grammar cannot see.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

ENDS = {";", ",", "\n", ""}
_TOKEN = re.compile(
    r"""(?P<skip>^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z)|[ \t\xa0]+|[%\#].*|\.\.\..*\n?)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<symbol>\.[*/^']|[=~<>]=|\n|.)""",
    re.VERBOSE | re.MULTILINE,
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    after_blank: bool


def tokens(text: str, start: int = 0) -> Iterator[Token]:
    after_blank = False
    for match in _TOKEN.finditer(text, start):
        if match.lastgroup != "skip":
            yield Token(match.lastgroup or "", match[0], match.start(), after_blank)
        after_blank = match.lastgroup == "skip"
    while True:
        yield Token("end", "", len(text), False)
