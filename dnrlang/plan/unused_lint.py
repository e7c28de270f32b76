"""Settings that no trial reads, and trials that are the same experiment because of them."""

from collections.abc import Iterator
from typing import NamedTuple

from dnrlang.backends.local.backend import Local
from dnrlang.diagnostics import Code, Diagnostic, Span, listing
from dnrlang.ir.settings import Settings, without_defaults
from dnrlang.ir.spec import SweepPoint
from dnrlang.plan.model import Point
from dnrlang.quantum.ansatz.table import ansatz_of
from dnrlang.schema.printing import params_text

_ANSATZ_KEYS = "step", "ridge", "prune", "gates", "reach", "generators"
_CIRCUIT_KEYS = "qite", "surrogate", "schedule", "backend", "window", "guide", "budget.shots"


class _Unread(NamedTuple):
    """A key, or a whole block. Without a cause, it is too usual to be worth a note."""

    path: str
    cause: str = ""
    help: str = ""


def lint_unused(sources: list[SweepPoint]) -> Iterator[Diagnostic]:
    """A preset's values are only defaults, so they may go unused without a word."""
    notes: dict[Span, Diagnostic] = {}
    read: set[Span] = set()
    for source in sources:
        unread = {each.path: each for each in _unread(source.settings)}
        entries, axes = source.layer.entries, source.layer.axes
        used = (path for path in entries if unread.keys().isdisjoint((path, path.split(".")[0])))
        read.update(entries[path].span for path in used)
        for path, cause, help in unread.values():
            where = source.where(path)
            # A sweep of 0 and one other step is the control, and means what it says.
            steps = [entry.value for entry in axes.get(path, ()) if path == "qite.step"]
            is_given = source.gives(path) or path.startswith("backend.")
            if len(steps) == 2 and 0 in steps:
                read.add(where)
            elif cause and is_given and not where.source.name.startswith("std/"):
                message = f"`{path}` has no effect {cause}"
                notes[where] = Diagnostic(Code.SETTING_UNUSED, where, message, help)
    for where, note in notes.items():
        if where not in read:
            yield note


def lint_twins(planned: list[tuple[SweepPoint, Point]], seeds: int) -> Iterator[Diagnostic]:
    alike: dict[object, list[tuple[SweepPoint, Point]]] = {}
    for source, point in planned if len(planned) > 1 else ():
        key = point.network_digest, frozenset(_effective(point.settings).items())
        alike.setdefault(key, []).append((source, point))
    for (_, first), *others in (group for group in alike.values() if len(group) > 1):
        source, second = others[0]
        keys = [key for key, value in second.params.items() if first.params.get(key) != value]
        labels = [params_text(point.params) for point in (first, *(p for _, p in others))]
        message = f"these are the same experiment: {listing((f'`{x}`' for x in labels), 4)}"
        code, help = Code.TWIN_TRIALS, "they differ only in what has no effect on them"
        if first.settings.backend.is_qpu and first.circuits:
            extra_usd = seeds * sum(point.cost_usd for _, point in others)
            code, help = Code.TWIN_PAID_TRIALS, f"{help}: keep one, by `arms` if need be"
            message += f"; the repeats cost up to USD {extra_usd:,.2f}" if extra_usd else ""
        yield Diagnostic(code, source.where(*keys), message, help)


def _effective(settings: Settings) -> dict[str, str]:
    """Return the settings that decide what a trial does."""
    unread, backend = {each.path for each in _unread(settings)}, settings.backend.identity()
    names = (path.removeprefix("backend.") for path in unread if path.startswith("backend."))
    backend = backend.model_copy(update={x: type(backend).model_fields[x].default for x in names})
    given = without_defaults(settings.model_copy(update={"backend": backend}))
    unread.add("network")  # its digest tells
    return {k: v for k, v in given.items() if unread.isdisjoint((k, k.partition(".")[0]))}


def _unread(settings: Settings) -> Iterator[_Unread]:
    qite, backend, window = settings.qite, settings.backend, settings.window
    yield from (_Unread(name) for name in ("anneal", "prove") if name not in settings.search)
    if not settings.has_circuits:
        yield from map(_Unread, _CIRCUIT_KEYS)
        if all(isinstance(name, str) and name != "random" for name in settings.search):
            yield from map(_Unread, ("budget.initial", "budget.batch", "budget.circuits"))
        if qite.ansatz != "paper":
            yield _Unread("qite.ansatz", "without the `qite` search", "say `search = qite`")
        return
    if not qite.guided:
        yield _Unread("guide")
    if window and "auto" not in (window.count, window.passes):
        yield _Unread("window.passes", "beside a `window.count`", "remove one of the two")
    ansatz = ansatz_of(qite)
    cause = f"on {ansatz.title}"
    help = f"it is set by {listing(f'`qite.{key}`' for key in ansatz.reads) or 'its arguments'}"
    if qite.step == 0:  # the warm start alone
        yield from (_Unread(f"qite.{key}") for key in ("ansatz", *_ANSATZ_KEYS[1:]))
    elif "step" not in ansatz.reads:
        yield _Unread("qite.step", f"{cause}, unless it is 0", help)
    for key in _ANSATZ_KEYS[1:]:
        if key not in ansatz.reads:
            is_leans = key in ("gates", "reach")
            yield _Unread(f"qite.{key}", cause, "add `qite.ansatz = lean`" if is_leans else help)
    if ansatz.form == "none":
        yield _Unread(
            "backend", f"{cause}, which has no circuit" * (backend != Local.model_construct())
        )
    elif isinstance(backend, Local) and ansatz.form == "lean":
        for name in ("method", "bond", "patterns"):
            if getattr(backend, name) != Local.model_fields[name].default:
                yield _Unread(f"backend.{name}", cause, "`local()` always samples it exactly")
