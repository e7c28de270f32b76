"""All the maps of one report: each network once, and for each answer the states of its order."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from dnrlang.network.network import Network
from dnrlang.report.map.document import MapDocument
from dnrlang.report.map.readings import Reading, Survey
from dnrlang.report.map.states import Course, course_of
from dnrlang.results.run import RunResult
from dnrlang.store.folder import Store, StoredRun

# Work is states × buses × phases. Past the first, the steps between before and after are not
# solved. Past the second, no further answer is: that bounds the page's size and its time.
MOST_WORK_FOR_STEPS, MOST_WORK = 50_000, 30_000_000


class Chart(NamedTuple):
    document: dict[str, Any]  # for `explorer.js`
    reached: list[int]  # as in `Course`
    notes: list[str]


class Atlas:
    def __init__(self, store: Store, network_of: Callable[[str], Network]) -> None:
        self._store, self._network_of = store, network_of
        self._maps: dict[object, tuple[str, MapDocument]] = {}
        self._work = 0

    def chart(self, stored: StoredRun, run: RunResult) -> Chart:
        key, document, (states, before, reached) = self._find(stored, run)
        survey, notes = document.survey, list(document.survey.notes)
        work, solved = len(survey.network.buses) * survey.network.phase_count, range(len(states))
        if self._work > MOST_WORK:
            solved = solved[:0]
            notes.append(
                "To keep the page small, this map has no values but those before. "
                f"For them all: dnrc report {run.id} -o {run.id}.html"
            )
        elif (len(states) - 2) * work > MOST_WORK_FOR_STEPS:
            solved = solved[-1:]
            notes.append("On a network of this size, only before and after are solved.")
        if not survey.layout.is_to_scale:
            notes.append("The file has too few coordinates, so the network is drawn as a tree.")
        self._work += work * len(solved)
        drawn = [document.state(state, is_solved=k in solved) for k, state in enumerate(states)]
        return Chart({"network": key, "before": before, "states": drawn}, reached, notes)

    def result(self, stored: StoredRun, run: RunResult) -> tuple[Survey, Reading]:
        _, document, course = self._find(stored, run)
        return document.survey, document.survey.read(course.states[-1])

    def networks(self) -> Iterator[tuple[str, dict[str, Any]]]:
        return ((key, document.network()) for key, document in self._maps.values())

    def _find(self, stored: StoredRun, run: RunResult) -> tuple[str, MapDocument, Course]:
        point, is_own = stored.trial.point, "oracle" in stored.batch.own_parts
        network, settings = self._network_of(point.network_digest), point.settings
        course = course_of(network, point, run)
        before = course.states[course.before]
        conditions = repr((settings.limits, settings.loads, settings.switchable, settings.fixed))
        key = point.network_digest, before.open, conditions, is_own and run.id
        if key not in self._maps:
            survey = Survey(network, point, before, self._store.records(stored) if is_own else None)
            document = MapDocument(survey, run.names or network.display_names)
            self._maps[key] = f"network-{len(self._maps)}", document
        return *self._maps[key], course
