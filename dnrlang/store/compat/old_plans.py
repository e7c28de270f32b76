"""In format 1 a stage has only its sizes, and takes the rest from the settings."""

from dnrlang.ir.settings import Settings
from dnrlang.searches.qite.sizing import Sizes
from dnrlang.searches.qite.stages import QiteSearch
from dnrlang.searches.table import SEARCHES, stage_record
from dnrlang.store.checksums import Json


def upgraded_point(point: Json, version: int) -> Json:
    if version > 1:
        return point
    settings, stages = Settings.model_validate(point["settings"]), []
    kinds = {(kind.name, kind.mode): kind for kind in SEARCHES}
    for old in point["stages"]:
        if issubclass(kind := kinds[old["search"], old.get("mode")], QiteSearch):
            first = tuple(old["ties"]), tuple(old["widths"]), old["qubits"]
            stage = kind.sized(settings, Sizes(*first, old["max_qubits"], old["windows"]))
        else:
            stage = getattr(settings, kind.name, None) or kind.model_construct()
            stage = stage.model_copy(update={"labels": old["labels"]})
        stages.append(stage_record(stage))
    return point | {"stages": stages}
