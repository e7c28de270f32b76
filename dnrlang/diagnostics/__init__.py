"""Places in files, coded messages about them, and the errors that carry those messages."""

from dnrlang.diagnostics.codes import Code
from dnrlang.diagnostics.messages import (
    Diagnostic,
    DnrError,
    InputError,
    ServiceError,
    did_you_mean,
    fault,
    listing,
    raise_on_errors,
)
from dnrlang.diagnostics.source import Source, Span

__all__ = [
    "Code",
    "Diagnostic",
    "DnrError",
    "InputError",
    "ServiceError",
    "Source",
    "Span",
    "did_you_mean",
    "fault",
    "listing",
    "raise_on_errors",
]
