"""Every backend. A spec names one by a call, as in `backend = aer()`."""

from dnrlang.backends.aer import Aer
from dnrlang.backends.ionq.backend import Ionq
from dnrlang.backends.local.backend import Local

AnyBackend = Local | Aer | Ionq

__all__ = ["AnyBackend", "Local"]
