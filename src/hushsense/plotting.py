"""Creating and saving figures. Matplotlib is an extra, so it loads on first use."""

from pathlib import Path
from typing import TYPE_CHECKING

from hushsense.errors import InputError, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_plot_path(path: Path) -> None:
    """Fail before a long run, not after it, if its plot could not be written."""
    require("matplotlib", extra="plot", purpose="Plotting")
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: not a known picture type. End the name in .png, .svg or .pdf.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")


def new_figure(width: float = 8.0, height: float = 4.5) -> "Figure":
    """A figure of the given size in inches, tied to no screen."""
    require("matplotlib", extra="plot", purpose="Plotting")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    check_plot_path(path)
    figure.savefig(path)
