"""What every plot shares: its axes, its line styles, and labels that stay text."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which survives colour-blindness, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)))
GREY = "#BBBBBB"


def axes(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def style(index: int) -> dict[str, Any]:
    """Return a colour and a dash pattern. The first 42 pairs all differ."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def literal(text: object) -> str:
    """Return text that matplotlib shows as it is: not as mathematics, and not hidden by a "_"."""
    escaped = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * escaped.startswith("_") + escaped


def draw(ax: "Axes", x: Any, y: Any, label: object, **options: Any) -> Any:
    """Add a line to the axes and to their legend, in the next style unless `options` name one."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    taken = len(ax.get_legend_handles_labels()[0])
    (line,) = ax.plot(
        x, y, label=literal(label), **style(taken) | normalize_kwargs(options, Line2D)
    )
    ax.legend(fontsize="small", handlelength=3)
    return line
