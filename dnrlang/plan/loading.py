"""Reads the network that a spec names, with its loads over time."""

from pathlib import Path

from dnrlang.diagnostics import Code, Diagnostic, Source, Span, fault
from dnrlang.diagnostics.activity import doing
from dnrlang.ir.settings import Settings
from dnrlang.network.models.opendss import DssModel
from dnrlang.network.network import Network
from dnrlang.plan.model import Point
from dnrlang.problem.setup import restrictions_for
from dnrlang.readers.table import read_case, read_network
from dnrlang.schema.blocks import Case, File, ProfileFile, Shapes

LoadedNetwork = tuple[Network, list[Diagnostic]]


def load_network(source: Case | File, named_at: Span) -> LoadedNetwork:
    if isinstance(source, Case):
        return read_case(source.name, named_at)
    with doing(f"reading {Path(source.path).name}"):
        return read_network(Path(source.path), named_at, source.arguments)


def with_profile(reading: LoadedNetwork, settings: Settings, named_at: Span) -> LoadedNetwork:
    (network, notes), loads = reading, settings.loads
    if isinstance(loads, ProfileFile):
        from dnrlang.readers.profiles.table import read_profile

        profile, own_notes = read_profile(Path(loads.path), named_at, network)
        return network.replaced(profile=profile), notes + own_notes
    if isinstance(loads, Shapes):
        from dnrlang.readers.opendss.shapes import own_profile

        if not isinstance(network.model, DssModel):
            message = "only an OpenDSS model has load shapes of its own"
            raise fault(Code.CONTRADICTION, named_at, message, 'give `loads = profile("...")`')
        at_h = None if loads.at_s is None else loads.at_s / 3600
        profile = own_profile(network, loads.period, at_h, named_at)
        notes = [note for note in notes if note.code is not Code.NOT_THE_MODELS_MOMENT]
        return network.replaced(profile=profile), notes
    return reading


def with_decisive_fields(network: Network, settings: Settings) -> Network:
    fields = settings.decisive_fields
    return network.replaced(decisive_fields=fields) if fields else network


def network_of(point: Point) -> Network:
    """Read a planned point's network again, and mark in it what the plan holds as given."""
    nowhere, settings = Source("network").top, point.settings
    network, _ = with_profile(load_network(settings.network, nowhere), settings, nowhere)
    network, out = with_decisive_fields(network, settings), tuple[str, ...]()
    if point.outage and not point.is_deferred:
        settings = settings.model_copy(update={"open": point.outage.open_before})
        out = point.outage.held_open
    return restrictions_for(network, settings, out).graph.network
