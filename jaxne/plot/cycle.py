"""Graphs on a ring: a life cycle, and the links among sites."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from jaxne.demography.collections import Collection
from jaxne.demography.life_history import LifeHistory, require_life_history
from jaxne.demography.metapopulation import Metapopulation
from jaxne.demography.stages import stage_names
from jaxne.plot import style
from jaxne.plot.style import in_any_script, only

_LABELLED_PATHS = 30
_MOST_STAGES = 100
#: Past this many stages, the graph is drawn only if it is asked for by name.
LEGIBLE_STAGES = 60
_LINES: Any = (style.BLUE, "-"), (style.VERMILION, "--")


def life_cycle(life: LifeHistory | Collection, ax: Axes | None = None) -> Axes:
    """Draw the life cycle graph, with an arrow for each vital rate that is not 0.

    The rates are those that were measured. If there are at most 30 arrows, each shows its rate, or
    "NA" for a missing one.

    Args:
        life: one life history of up to 100 stages, or a collection of one.
        ax: the matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> ax = jaxne.plot.life_cycle(jaxne.examples.tsuzuki_three_stage())
        >>> ax.figure.savefig("life_cycle.png")
    """
    single = only(life, "life_cycle")
    require_life_history(single)
    rates = {"survival": np.asarray(single.survival), "fecundity": np.asarray(single.fecundity)}
    return ring(stage_names(single.stages, single.stage_count), rates, ax)


def links(sites: Metapopulation, ax: Axes | None = None) -> Axes:
    """Draw the sites of a metapopulation, with arrows for dispersal and pollen flow.

    Args:
        sites: one `Metapopulation` of up to 100 sites. Each is labelled with its census, if it has
            one.
        ax: the matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage().replace(census=[400, 100])
        >>> sites = jaxne.Metapopulation(life, dispersal=0.01, sites=["heath", "dune"])
        >>> jaxne.plot.links(sites).figure.savefig("links.png")
    """
    census = only(sites, "links").lives.census
    names = (
        sites.sites
        if census is None
        else [f"{x}\n({y:,.0f})" for x, y in zip(sites.sites, np.asarray(census), strict=True)]
    )
    return ring(
        names, {"dispersal": np.asarray(sites.dispersal), "pollen": np.asarray(sites.pollen).T}, ax
    )


@in_any_script
def ring(names: Sequence[str], rates: dict[str, np.ndarray], ax: Axes | None) -> Axes:
    """Named circles, and an arrow from j to i for each entry `[i, j]` of two named matrices."""
    n, kinds = len(names), dict(zip(rates, _LINES, strict=True))
    if n > _MOST_STAGES:
        raise ValueError(f"this figure draws up to {_MOST_STAGES} stages or sites, not {n}")
    ax = style.axes(ax)
    # Points are complex numbers, which makes turning them a product.
    outward = -np.exp(-2j * np.pi * np.arange(n) / n) * np.exp(1j * np.pi / 6 * (n == 3))
    centres = outward * (n > 1)
    radius = min(0.3, 0.45 * np.sin(np.pi / max(n, 2)))
    labelled = sum(map(np.count_nonzero, rates.values())) <= _LABELLED_PATHS

    paths = []
    for kind, matrix in rates.items():
        colour, dashes = kinds[kind]
        for i, j in zip(*np.nonzero(matrix), strict=True):
            both = all(x[i, j] != 0 for x in rates.values())
            second = both and kind == [*rates][1]
            if i == j:
                turn = np.exp(1j * both * (0.7 if second else -0.7))
                points = _curve(_loop(centres[i], outward[i] * turn, radius))
            else:
                points = _curve(_arc(centres[j], centres[i], radius, 0.26 if second else 0.09))
            _arrow(ax, points, colour, dashes, 1.4 if labelled else 0.7)
            paths.append((points, matrix[i, j], colour))
    if labelled:
        spots = _clear_spots([points for points, _, _ in paths])
        for spot, (_, rate, colour) in zip(spots, paths, strict=True):
            _rate(ax, spot, rate, colour)

    # Names that do not fit in their circles give way to numbers, and a key.
    inside = max(map(len, names)) <= (24 if n <= 5 else 9 if n <= 7 else 2)
    handles = [Line2D([], [], color=c, linestyle=s, label=kind) for kind, (c, s) in kinds.items()]
    for k, (centre, name) in enumerate(zip(centres, names, strict=True), 1):
        ax.add_patch(
            Circle(_xy(centre), radius, facecolor="#F2F2F2", edgecolor=style.GREY, zorder=2.5)
        )
        lines = [x for part in name.split("\n") for x in textwrap.wrap(part, 10)]
        text = "\n".join(map(style.literal, lines)) if inside else str(k)
        ax.text(*_xy(centre), text, ha="center", va="center", fontsize=8 if n < 25 else 5)
        if not inside and n <= 16 and name != str(k):
            handles.append(Line2D([], [], linestyle="", label=f"{k}  {style.literal(name, 32)}"))
    reach = (n > 1) + 2.6 * radius
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.02), "ncols": 2}
    if len(handles) > len(kinds):
        place = {"loc": "center left", "bbox_to_anchor": (0.98, 0.5)}
    ax.legend(handles=handles, frameon=False, fontsize=8, **place)
    return ax


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _loop(centre: complex, outward: complex, radius: float) -> np.ndarray:
    """The control points of a cubic curve from a circle back to itself."""
    turns = np.exp(1j * np.array([0.35, 0.5, -0.5, -0.35]))
    return centre + radius * outward * turns * np.array([1, 2.9, 2.9, 1])


def _arc(start: complex, end: complex, radius: float, bend: float) -> np.ndarray:
    """The same between two circles, bent to its left so that the way back is clear of it."""
    side = 1j * (end - start) * bend
    second, third = (2 * start + end) / 3 + side, (start + 2 * end) / 3 + side
    first = start + radius * (second - start) / abs(second - start)
    last = end + radius * (third - end) / abs(third - end)
    return np.array([first, second, third, last])


def _curve(controls: np.ndarray) -> np.ndarray:
    t = np.linspace(0, 1, 41)
    return controls @ [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]


def _clear_spots(curves: list[np.ndarray]) -> list[complex]:
    """A point near the middle of each curve, as far as may be from other curves and labels."""
    spots: list[complex] = []
    for k, points in enumerate(curves):
        choices = points[9:-9]
        lines = np.concatenate([*curves[:k], *curves[k + 1 :], [np.inf]])
        from_lines = np.abs(choices[:, None] - lines).min(1)
        from_labels = np.abs(choices[:, None] - np.array([*spots, np.inf])).min(1)
        room = np.minimum(np.minimum(from_lines, from_labels / 3), 0.12)
        spots.append(choices[np.argmax(room - 0.02 * np.linspace(-1, 1, len(choices)) ** 2)])
    return spots


def _arrow(ax: Axes, points: np.ndarray, colour: str, dashes: str, width: float) -> None:
    # The head is a patch of its own, since a dashed arrow would have a dashed head.
    ax.plot(points.real[:-1], points.imag[:-1], color=colour, linestyle=dashes, linewidth=width)
    tip = Path([_xy(point) for point in points[[-6, -1]]])
    ax.add_patch(
        FancyArrowPatch(path=tip, arrowstyle="-|>", mutation_scale=9 * width, color=colour, lw=0)
    )


def _rate(ax: Axes, at: complex, rate: float, colour: str) -> None:
    text = "NA" if np.isnan(rate) else f"{rate:,.0f}" if abs(rate) >= 1000 else f"{rate:.3g}"
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(*_xy(at), text, color=colour, fontsize=7, ha="center", va="center", bbox=backing)
