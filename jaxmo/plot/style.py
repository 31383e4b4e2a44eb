"""What the plots share. matplotlib is imported only when something is drawn."""

from collections.abc import Mapping
from typing import Any

# Okabe and Ito's colours, which stay apart for colour-blind readers, and three more.
_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#882255",
    "#999933",
)
_MARKERS = "os^Dv<>P"


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


def marker(i: int) -> str:
    return _MARKERS[i % len(_MARKERS)]


def axes(ax: Any, *, three_d: bool = False, size: tuple[float, float] = (6, 4.5)) -> Any:
    """`ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size, layout="constrained")
        return figure.add_subplot(projection="3d" if three_d else None)
    if three_d and ax.name != "3d":
        raise ValueError("three objectives need 3D axes: figure.add_subplot(projection='3d')")
    return ax


def text(label: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def short(label: object) -> str:
    """`text`, cut in the middle if it would crowd out the picture."""
    name = str(label)
    return text(name if len(name) <= 36 else f"{name[:17]}…{name[-18:]}")


def labelled(given: Any) -> dict[str, Any]:
    return {str(k): v for k, v in given.items()} if isinstance(given, Mapping) else {"": given}


def legend(ax: Any, entries: dict[str, Any]) -> None:
    """A legend of the labelled artists, if there are any."""
    entries = {label: artist for label, artist in entries.items() if label}
    if entries:
        ax.legend(entries.values(), [short(label) for label in entries], fontsize="small")
