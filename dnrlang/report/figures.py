"""The style that all figures share, and their files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Left out, so that the same runs give the same file.
_METADATA = {"svg": ("Creator", "Date", "Format", "Type"), "pdf": ("CreationDate",)}


@contextmanager
def drawing_style() -> Iterator[None]:
    # Without `parse_math`, a name with two dollar signs would be typeset, or fail to be.
    style = {
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
        "svg.fonttype": "none",
        "pdf.fonttype": 42,  # journals refuse the default, Type 3
        "font.size": 9,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")
        yield


def new_figure() -> tuple[Figure, Axes]:
    figure = Figure((7.2, 4.0), layout="constrained")
    axes = figure.subplots()
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(axes: Axes) -> None:
    axes.legend(frameon=False, fontsize=8)


def rendered(figure: Figure, file_format: str, dpi: int = 130) -> bytes:
    metadata = dict.fromkeys(_METADATA.get(file_format, ()))
    with drawing_style():
        figure.savefig(data := io.BytesIO(), format=file_format, dpi=dpi, metadata=metadata)
    return data.getvalue()
