"""JSON with located errors."""

import json
from typing import Any

from dnrlang.diagnostics import Code, Source, Span, fault


def parse_json(source: Source) -> Any:
    try:
        return json.loads(source.text)
    except json.JSONDecodeError as error:
        span = Span(source, error.pos, error.pos + 1)
        raise fault(Code.MALFORMED_NETWORK, span, f"this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        message = "this JSON is nested too deeply, or holds an absurdly long number"
        raise fault(Code.MALFORMED_NETWORK, source.top, message) from None
