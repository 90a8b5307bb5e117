"""How results respond to their inputs: sensitivities, sweeps and curves of the variance N_e."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxne.demography.stages import rate_named
from jaxne.numerics.options import check_option
from jaxne.plot import style
from jaxne.plot.style import in_any_script, nothing_to_draw, only, stage_labels

_RATES = ("survival", "fecundity")
_MOST_ANNOTATED = 8
_MOST_LABELS = 20
_QUANTITIES = {
    "ne": "$N_e$",
    "ne_ratio": "$N_e/N$",
    "ne_ratio_limit": "$N_e/N$ of a large population",
    "ne_per_adult": "$N_e$ per adult",
    "eta": r"$\eta$",
    "fst": "$F_{st}$",
    "diversity": "final gene diversity",
    "kept": "gene diversity retained",
    "chance": "probability of meeting the target",
    "final_extinct": "probability of extinction",
}
_AXES = {
    "clonal_fraction": "clonal fraction, $d$",
    "sexual_variance": "sexual variance / mean, $k$",
    "clonal_variance": "clonal variance / mean, $c$",
    "generation_time": "generation time, $L$ (steps)",
}
_WHY_FLAT = {
    "clonal_fraction": "Flat where clonal and sexual output vary alike",
    "sexual_variance": "Flat where no offspring are sexual",
    "clonal_variance": "Flat where no offspring are clones",
}


@in_any_script
def sensitivity(result: Any, ax: Axes | None = None, *, rate: str = "survival") -> Axes:
    """Draw a heat map of the sensitivities or elasticities to one matrix of vital rates.

    Blue is positive, white is 0, red is negative, and grey has no value. Each map has its own
    scale.

    Args:
        result: the result of `jaxne.sensitivity` or `jaxne.elasticity` for one life history.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        rate: the matrix to show: "survival" or "fecundity".

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> ax = jaxne.plot.sensitivity(jaxne.elasticity(life), rate="survival")
        >>> print(ax.images[0].get_array().shape)
        (3, 3)
    """
    check_option("rate", rate, _RATES)
    result = only(result, "sensitivity")
    values = style.drawable(getattr(result, rate), result)
    # What is 0 but for rounding, as for a lone fecundity, must not be stretched to full colour.
    largest = np.nanmax(np.abs([getattr(result, name) for name in _RATES]))
    values = np.where(np.abs(values) < 100 * np.finfo(values.dtype).eps * largest, 0, values)
    reach = np.nanmax(np.abs(values)) or largest or 1

    ax = style.axes(ax)
    colours = colormaps[style.DIVERGING].with_extremes(bad="#BBBBBB")
    image = ax.imshow(values, cmap=colours, vmin=-reach, vmax=reach, interpolation="nearest")
    quantity = _label(result.of, getattr(result, "time", None), variance=hasattr(result, "form"))
    bar = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(image, cax=bar, label=f"{result.kind} of {quantity}")
    n = len(values)
    every = 1 if n <= _MOST_LABELS else -(-2 * n // _MOST_LABELS)
    ticks, labels = np.arange(n)[::every], stage_labels(result, n)[::every]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, labels, **slant if sum(map(len, labels)) > 30 else {})
    ax.set_yticks(ticks, labels)
    ax.set(xlabel="from", ylabel="to", title=rate)
    ax.spines[:].set_visible(False)
    if n <= _MOST_ANNOTATED:
        for (i, j), value in np.ndenumerate(values):
            text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{3 if n < 6 else 2}g}"
            ink = "white" if abs(value) > 0.6 * reach else "black"
            text = "" if np.isnan(value) else text.replace("-", "−")
            ax.text(j, i, text, color=ink, ha="center", va="center", fontsize=min(9, 45 / n))
    return ax


@in_any_script
def sweep(table: Any, ax: Axes | None = None, *, of: str | None = None) -> Axes:
    """Plot one result of a sweep: a line over one parameter, or a heat map over two.

    A random design over two parameters is drawn as points. Grey marks a point with no value.

    Args:
        table: the pandas table of `jaxne.sweep`, in which one or two parameters vary.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        of: the name of the column to draw. By default it is `ne`, or else the first result that has
            a value.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> table = jaxne.sweep(life, {"census": jaxne.Range(100, 10_000, 3, log=True)})
        >>> print(jaxne.plot.sweep(table).get_ylabel())
        $N_e$
        (by the cohort generation time)
    """
    names = list(table.columns)
    if names[:1] != ["point"] or "status" not in names:
        raise TypeError("expected a table from jaxne.sweep, led by the column 'point'")
    varied, results = names[1 : names.index("status")], names[names.index("status") + 1 :]
    if len(varied) > 2:
        raise ValueError(f"a sweep can be drawn over one or two parameters, not {len(varied)}")
    filled = [name for name in results if table[name].notna().any()]
    of = of or ("ne" if "ne" in filled else next(iter(filled), results[0]))
    check_option("column", of, results)
    if of not in filled:
        raise ValueError(f"there is nothing to draw: no point has a value of {of}")
    ax, label = style.axes(ax), _label(of, table.attrs.get("generation_time"), "ny_ratio" in names)
    axes = [np.unique(table[name], return_inverse=True) for name in varied]
    for name, (values, _), axis in zip(varied, axes, "xy", strict=False):
        ax.set(**{f"{axis}label": _parameter_label(name), f"{axis}scale": _scale(values)})
    if len(varied) == 1:
        ordered = table.sort_values(varied[0])
        ax.plot(ordered[varied[0]], ordered[of], color=style.BLUE)
        ax.set_ylabel(label)
        return ax

    (x, column), (y, row) = axes
    colours = colormaps["viridis"].with_extremes(bad="#CCCCCC")
    paint: dict[str, Any] = {"cmap": colours, "rasterized": True}
    paint["norm"] = "log" if table[of].max() > 50 * table[of].min() > 0 else "linear"
    drawn: Any
    if len(x) * len(y) <= len(table):
        grid = np.full((len(y), len(x)), np.nan)
        grid[row, column] = table[of]
        drawn = ax.pcolormesh(_edges(x), _edges(y), grid, **paint)
    else:
        drawn = ax.scatter(x[column], y[row], 6, table[of], plotnonfinite=True, **paint)
    ax.figure.colorbar(drawn, ax=ax, label=label)
    return ax


def _label(name: str, time: str | None, variance: bool) -> str:
    """A result in words. An N_e says which generation time it is by, since they differ widely."""
    if name.partition("_")[0] != "ne":
        return _QUANTITIES.get(name) or style.literal(name)
    if name.endswith(("_interval", "_per_adult")):
        time = "interval"
    quantity = _QUANTITIES.get(name.removesuffix("_interval")) or style.literal(name)
    return f"{'variance ' * variance}{quantity}\n(by the {time or 'chosen'} generation time)"


def _parameter_label(name: str) -> str:
    """A parameter's name, which is put into words if it is one such as t21."""
    if (rate := rate_named(name)) is None:
        return style.literal(name)
    matrix, to, origin = rate
    path = f"within stage {to + 1}" if to == origin else f"from stage {origin + 1} to {to + 1}"
    return f"{matrix} {path} ({name})"


def _scale(values: np.ndarray) -> str:
    """Logarithmic if the values are spread more evenly that way."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    uneven = low > 0 and high > 10 * low and middle < (np.sqrt(low * high) + (low + high) / 2) / 2
    return "log" if uneven else "linear"


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    log = _scale(centres) == "log"
    x = np.log(centres) if log else centres
    x = np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]]
    edges = (x[1:] + x[:-1]) / 2
    return np.exp(edges) if log else edges


@in_any_script
def variance_curve(
    curve: Any,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    present: tuple[Any, Any] | None = None,
) -> Axes:
    """Plot the variance N_e/N against one parameter, with a line for each life history.

    Call it again with the same axes to add more lines. A curve that is flat is titled with the
    reason.

    Args:
        curve: the result of `jaxne.variance_curve`.
        ax: the matplotlib axes to draw on; by default, those of a new figure.
        label: the name of the line in a legend.
        present: the parameter's present value and the N_e/N at that value, to mark with a dot.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> ax = jaxne.plot.variance_curve(jaxne.variance_curve(life, "sexual_variance"))
        >>> print(ax.get_xlabel())
        sexual variance / mean, $k$
    """
    if not hasattr(curve, "over"):
        raise TypeError(f"expected the result of jaxne.variance_curve, not {type(curve).__name__}")
    values, ratios = (np.reshape(x, (len(x), -1)).T for x in (curve.values, curve.ne_ratio))
    if np.isnan(ratios).all():
        raise nothing_to_draw(curve.status)
    ax = style.axes(ax)
    for k, (x, y) in enumerate(zip(values, ratios, strict=True)):
        name = None if label is None or k else style.literal(label)
        ax.plot(x, y, label=name, **style.series(len(ax.lines)))
        known = y[np.isfinite(y)]
        if len(known) > 1 and np.ptp(known) < 1e-5 * known.max() and curve.over in _WHY_FLAT:
            ax.set_title(_WHY_FLAT[curve.over], fontsize=9, color=style.GREY)
    if present is not None:
        name = "present value" if label is not None and not ax.collections else None
        ax.scatter(*present, color=ax.lines[-1].get_color(), label=name, zorder=3, clip_on=False)
    # From zero, so that a curve that is flat but for rounding looks flat.
    top = max(np.nanmax(np.asarray(line.get_ydata()), initial=0) for line in ax.lines)
    ax.set(
        xlabel=_AXES[curve.over],
        ylabel="variance $N_e/N$\n(by the generation time $L$)",
        ylim=(0, 1.08 * top),
    )
    if label is not None:
        ax.legend(frameon=False)
    return ax
