"""A sweep over scenarios must show which row is which."""

from dnrlang.report.scenarios import short_labels

FOLDER = "/projects/a long name of a feeder/and of its study"


def test_files_in_one_deep_folder_go_by_their_names():
    labels = [f'loads=profile("{FOLDER}/{name}.csv")' for name in ("summer", "winter")]
    assert short_labels(labels) == ['loads=profile("summer.csv")', 'loads=profile("winter.csv")']


def test_what_tells_two_scenarios_apart_is_never_cut():
    labels = [f'network=file("{FOLDER}/{year}/feeder.xlsx")' for year in (2025, 2030)]
    assert short_labels(labels) == labels
