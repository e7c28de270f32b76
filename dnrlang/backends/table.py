"""Every backend. A spec names one by a call, as in `backend = aer()`."""

from dnrlang.backends.aer import Aer
from dnrlang.backends.external import External
from dnrlang.backends.fake_device import FakeDevice
from dnrlang.backends.ionq.backend import Ionq
from dnrlang.backends.local.backend import Local
from dnrlang.backends.plugin import BackendPlugin

AnyBackend = Local | Aer | Ionq | FakeDevice | External | BackendPlugin

__all__ = ["AnyBackend", "Local"]
