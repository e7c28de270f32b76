"""Reads the network that a spec names, with its loads over time."""

from pathlib import Path

from dnrlang.diagnostics import Code, Diagnostic, Span
from dnrlang.diagnostics.activity import doing
from dnrlang.grid.formats import own_profile
from dnrlang.grid.formats.readers import read_case, read_network
from dnrlang.grid.network import Network
from dnrlang.ir.settings import Case, File, ProfileFile, Settings, Shapes

Reading = tuple[Network, list[Diagnostic]]


def load_network(source: Case | File, named_at: Span) -> Reading:
    if isinstance(source, Case):
        return read_case(source.name, named_at)
    with doing(f"reading {Path(source.path).name}"):
        return read_network(Path(source.path), named_at, source.arguments)


def with_profile(reading: Reading, settings: Settings, named_at: Span) -> Reading:
    (network, notes), loads = reading, settings.loads
    if isinstance(loads, ProfileFile):
        from dnrlang.grid.profiles.table import read_profile

        profile, own_notes = read_profile(Path(loads.path), named_at, network)
        return network.replaced(profile=profile), notes + own_notes
    if isinstance(loads, Shapes):
        at_h = None if loads.at_s is None else loads.at_s / 3600
        profile = own_profile(network, loads.period, at_h, named_at)
        notes = [note for note in notes if note.code is not Code.NOT_THE_MODELS_MOMENT]
        return network.replaced(profile=profile), notes
    return reading
