"""Simulations and genotypes, each against what theory expects."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxne.demography.collections import CollectionResult
from jaxne.genetics.simulation.run import Simulation, expectation
from jaxne.markers.expected import ERRORS
from jaxne.plot import style
from jaxne.plot.style import in_any_script, nothing_to_draw, only, stage_labels

_MOST_NAMED = len(style.PALETTE) - 1


@in_any_script
def simulated_diversity(result: Simulation | CollectionResult, ax: Axes | None = None) -> Axes:
    """Plot the simulated gene diversity over time, with the theoretical expectation dashed.

    The line is the mean of the replicates, and the band spans two standard errors on each side. A
    life history of up to six stages also gets a line for each stage.

    Args:
        result: the result of `simulate` for one life history.
        ax: the matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> result = jaxne.simulate(jax.random.key(0), life)
        >>> jaxne.plot.simulated_diversity(result).figure.savefig("drift.png")
    """
    one: Simulation = only(result, "simulated_diversity")
    total, error = style.drawable(one.total, one), np.asarray(one.total_error)
    theory, time = expectation(one), np.arange(len(total))
    ax = style.axes(ax)
    band = total - 2 * error, total + 2 * error
    ax.fill_between(time, *band, color=style.GREY, alpha=0.2, linewidth=0, label="± 2 s.e.")
    if 1 < one.stage_count < len(style.PALETTE):
        pairs, expected = np.asarray(one.pairs), np.asarray(theory.pairs)
        for k, label in enumerate(stage_labels(one, one.stage_count)):
            if not np.isnan(pairs[0, k, k]):
                ax.plot(pairs[:, k, k], linewidth=0.8, label=label, color=style.PALETTE[k])
                ax.plot(expected[:, k, k], "--", linewidth=0.8, color=style.PALETTE[k])
    ax.plot(total, color=style.BLACK, linewidth=2.4, label="whole population", zorder=1.5)
    ax.plot(theory.total, "--", color=style.BLACK, linewidth=1.2, label="theory")
    ax.legend(frameon=False, fontsize=8)
    ax.set(xlabel="steps", ylabel="mean gene diversity, $H$")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.margins(x=0)
    return ax


@in_any_script
def simulated_losses(result: Simulation | CollectionResult, ax: Axes | None = None) -> Axes:
    """Plot the share of gene diversity lost by the last step, simulated against expected.

    Each life history is a point, with a bar of two standard errors on each side.

    Args:
        result: the result of `simulate`, for any number of life histories.
        ax: the matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> import jax
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> result = jaxne.simulate(jax.random.key(0), life)
        >>> jaxne.plot.simulated_losses(result).figure.savefig("losses.png")
    """
    theory = np.asarray(expectation(result).total, float).reshape(-1, result.steps + 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = 1 - theory[:, -1] / theory[:, 0]
        observed = 1 - np.ravel(result.final_total) / theory[:, 0]
        error = np.ravel(result.final_total_error) / theory[:, 0]
    known = np.isfinite(expected)
    if not known.any():
        if not np.all(result.status):
            raise ValueError(
                "there is nothing to draw: the simulation starts with no gene diversity"
            )
        raise nothing_to_draw(result.status)
    expected, observed, error = expected[known], observed[known], error[known]
    ax = style.axes(ax)
    ax.errorbar(
        expected, observed, 2 * error, fmt="o", markersize=3, elinewidth=0.6, color=style.BLUE,
        alpha=1 if known.sum() < 30 else 0.5, label="life histories, ± 2 s.e.",
    )  # fmt: skip
    if min(expected.min(), observed.min()) > 0 and expected.max() > 10 * expected.min():
        ax.set(xscale="log", yscale="log")
    ends = [min(expected.min(), observed.min()), max(expected.max(), observed.max())]
    ax.plot(ends, ends, "--", color=style.BLACK, linewidth=1, label="equality")
    ax.legend(frameon=False, fontsize=8)
    lost = f"gene diversity lost in {result.steps:,} steps"
    ax.set(xlabel=f"{lost}, theory", ylabel=f"{lost}, simulated")
    return ax


@in_any_script
def divergence(comparison: Any, ax: Axes | None = None) -> Axes:
    """Plot the observed against the expected divergence (F_st) of each pair of samples.

    Each point has its 95% interval. If the model holds, the points lie about the dashed line. The
    slope of the solid line is the ratio of observed to expected divergence.

    Args:
        comparison: the result of `jaxne.compare_markers` for one life history.
        ax: the matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import jaxne
        >>> folder = jaxne.examples.fritillaria_file().parent
        >>> life = jaxne.read(folder / "herb.csv", census=300)["meadow"]
        >>> genotypes = jaxne.read_genotypes(folder / "herb_genotypes.csv", interval=1)
        >>> ax = jaxne.plot.divergence(jaxne.compare_markers(life, genotypes))
        >>> ax.figure.savefig("divergence.png")
    """
    one = only(comparison, "divergence")
    if not hasattr(one, "pair_frame"):
        raise TypeError(f"expected the result of jaxne.compare_markers, not {type(one).__name__}")
    if one.status:
        raise nothing_to_draw(one.status)
    ax, pairs = style.axes(ax), one.pair_frame()
    ends = np.array([min(0, pairs["expected"].min()), max(0, pairs["expected"].max())]) * 1.1
    ax.plot(ends, ends, "--", color=style.BLACK, label="the model")
    if one.verdict and np.isfinite(one.ratio):
        ratio, low, high = float(one.ratio), float(one.ratio_low), float(one.ratio_high)
        label = f"ratio {ratio:z.2f} (95%: {low:z.2f} to {high:z.2f})"
        ax.plot(ends, ratio * ends, color=style.GREY, label=label)
        x = np.array([ends[0], 0, ends[1]])
        ax.fill_between(x, low * x, high * x, color=style.GREY, alpha=0.15, linewidth=0)
    named = len(pairs) <= _MOST_NAMED
    for k, rows in enumerate([pairs[k : k + 1] for k in pairs.index] if named else [pairs]):
        names = (style.literal(rows[x].iloc[0], 32) for x in ("first", "second"))
        ax.errorbar(
            rows["expected"],
            rows["observed"],
            ERRORS * rows["observed_error"],
            fmt="o",
            color=style.PALETTE[k],
            elinewidth=1,
            label=" and ".join(names) if named else "a pair of samples",
        )
    ax.set(xlabel="expected divergence, $F_{st}$", ylabel="observed divergence, $F_{st}$")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, fontsize="small")
    return ax
