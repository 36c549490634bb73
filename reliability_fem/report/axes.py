"""What all the plots share: colours, and the handling of axes and of users' text."""

from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator

from reliability_fem.report.fonts import add_fallbacks, can_draw

BLUE, ORANGE, GREY, RED = "#1f5fa8", "#d9730d", "#7a828c", "#c4262e"


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plain(text: object, width: int = 60, otherwise: str = "") -> str:
    """Return users' text so that Matplotlib shows it as typed, cut to `width` characters.

    If no font here can draw it, the result is `otherwise`, or has the characters' code points.
    """
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if not can_draw(line):
        line = otherwise or "".join(c if can_draw(c) else f"<{ord(c):X}>" for c in line)
    line = line if len(line) <= width else f"{line[: width - 1]}\N{HORIZONTAL ELLIPSIS}"
    return line.replace("$", r"\$")


def label(name: str, unit: str | None, otherwise: str = "") -> str:
    """Return an axis label from a user's name for a quantity, and its unit if there is one."""
    return plain(name.replace("_", " "), 36, otherwise) + (f" ({plain(unit, 16)})" if unit else "")


def tidy(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label the axes, and give them a light grid."""
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    if isinstance(ax.xaxis.get_major_locator(), AutoLocator):
        ax.locator_params("x", nbins=6)  # or long numbers run into each other
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e8eb", linewidth=0.7)
    add_fallbacks(ax)
