"""Where the presets, cases and example specs are: in the wheel, or at the top of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

CASES = _ROOT / "cases"
SPECS = _ROOT / "specs"
STDLIB = _ROOT / "stdlib"


def presets() -> dict[str, Path]:
    return {f"std/{path.stem}": path for path in sorted(STDLIB.glob("*.dnr"))}
