"""What the plots of all commands share."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from harbpd.extras import require_extra
from harbpd_bridge.errors import HarbpdError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_kind(path: Path) -> str:
    """The format that `path` ends in. Raises `HarbpdError` where no such picture can be made."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise HarbpdError(f"Cannot tell what kind of picture {path} is. End its name in .png, .svg or .pdf.")
    require_extra("plot", "--plot")
    return kind


def picture(kind: str, size: tuple[float, float], draw: Callable[["Figure"], None]) -> bytes:
    """What `draw` puts on a figure of that size in inches. Users' text is never taken for mathematics."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=120)
    return content.getvalue()
