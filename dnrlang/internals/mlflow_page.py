"""MLflow's server, with a page that opens on the runs and their results.

The page takes its view from the browser's storage alone, and a new browser gets the one for
tracing. This gives it other defaults; whatever the user has chosen there still wins.
"""

import json
from pathlib import Path
from typing import Any

_COLUMNS = "loss_kw", "objective", "median_labels_to_goal", "min_voltage_pu", "solves", "circuits"
_DEFAULTS = {
    r"^mlflow\.workflowType_": "machine_learning",
    r"^mlflow\.assistant\.fab\.autoOpenedOnFirstLoad_": True,
    "-ExperimentPage-.*-ReactComponentState$": {
        "selectedColumns": [f"metrics.`{name}`" for name in _COLUMNS],
        "columnWidths": {"attributes.`Run Name`": 380},
    },
}
_SCRIPT = """<script>{
const defaults = Object.entries(%s), stored = Storage.prototype.getItem;
Storage.prototype.getItem = function (key) {
  const found = defaults.find(([pattern]) => new RegExp(pattern).test(key));
  return stored.call(this, key) ?? (found ? JSON.stringify(found[1]) : null);
};
}</script>"""


def create_app() -> Any:
    """The entry point that `mlflow ui --app-name dnrlang` calls."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    index = Path(pages.static_folder, "index.html").read_text(encoding="utf-8")
    page = index.replace("<head>", "<head>" + _SCRIPT % json.dumps(_DEFAULTS), 1)
    pages.view_functions["serve"] = lambda: page
    return app
