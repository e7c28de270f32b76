"""`plugin("NAME", ...)` as a value. It is plain data, so that a store opens without the code."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Literal, Self

from pydantic import create_model

from dnrlang.diagnostics import DnrError
from dnrlang.schema.plugin_registry import Definition, Role, cause_of, find
from dnrlang.schema.types import CallModel, about

HOW_TO_ADD = "install its package, or pass `--plugin FILE.py`"
# A setting may be called like a method of the model.
_OWN = "setting_"


class Plugin(CallModel):
    """A function of your own, with its settings as further arguments. See the page on plug-ins."""

    role: ClassVar[Role]
    kind: Literal["plugin"] = "plugin"
    name: str = about("The name under which it is installed or defined.")
    version: str = ""
    settings: tuple[tuple[str, bool | int | float | str | None], ...] = ()  # defaults included

    @classmethod
    def signature(cls, definition: Definition) -> type[Self]:
        """Return the model that reads a call to this plug-in."""
        fields: dict[str, Any] = {
            _OWN + key: (hint, about(f"A setting of `{definition.name}`.", default, name=key))
            for key, (hint, default) in definition.settings.items()
        }
        return create_model(cls.__name__, __base__=cls, **fields)

    @classmethod
    def of(cls, definition: Definition, read: Mapping[str, Any]) -> Self:
        """`read` holds the fields of a `signature`."""
        own = {key: read[_OWN + key] for key in sorted(definition.settings)}
        shared = {key: read[key] for key in cls.model_fields}
        known = {"version": definition.version, "settings": tuple(own.items())}
        return cls.model_construct(None, **shared | known | cls._declared(definition))

    @classmethod
    def _declared(cls, definition: Definition) -> dict[str, Any]:
        return {}

    def definition(self) -> Definition:
        """Raises `DnrError` if the code that the plan was made with is not here."""
        if (found := find(self.role, self.name)) is None:
            raise self.error(f"is missing: {HOW_TO_ADD}")
        if found.version != self.version:
            raise self.error(
                f"has version {found.version} here, but the run has {self.version}: restore that, "
                "or run afresh"
            )
        return found

    def call(self, *arguments: Any) -> Any:
        function = self.definition().function
        with self.blamed():
            return function(*arguments, **dict(self.settings))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.error(f"failed: {cause_of(error)}") from None

    def error(self, text: str) -> DnrError:
        return DnrError(f"the plug-in `{self.name}` {text}")


class AnsatzPlugin(Plugin):
    role: ClassVar[Role] = "ansatz"


class SearchPlugin(Plugin):
    role: ClassVar[Role] = "search"
