"""Plots of fits, of intervals and of fuzzy measures."""

from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.display.figures.plots import add_legend, axes_for, in_words
from rpgt.estimation.calibration import Calibration
from rpgt.estimation.fitting import Fit
from rpgt.estimation.fuzzy_cuts import Fuzzy
from rpgt.estimation.propagation import Uncertainty

_BLUE = "#0a5da8"
_PERCENTS = (0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 50, 80, 95, 99, 99.9)
_MOST_POINTS = 500


def plot_fit(fit: Fit, ax: Any) -> Any:
    """On this paper a Weibull law is a straight line. Each point is at the middle of its step."""
    if not fit.events:
        raise ModelError("none of the times ended, so there is nothing to plot")
    ax = axes_for(ax, "time", "per cent ended")
    curve = fit.curve
    # Where it fell between two looks, the curve is known only at the second.
    survivals = np.where(curve.starts < curve.ends, curve.after, (curve.after + curve.before) / 2)
    is_inside = (survivals > 1e-8) & (survivals < 1)
    if not is_inside.any():
        raise ModelError("the records show no share of failures between none and all to plot")
    times, hazards = curve.ends[is_inside], -np.log(survivals[is_inside])
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_POINTS).astype(int))
    ax.loglog(
        times[shown], hazards[shown], "ko", markersize=4, markerfacecolor="white", label="records"
    )
    along = np.geomspace(max(times[0] / 1.2, fit.sample.entries.min()), 1.2 * times[-1], 200)
    for each, dash, colour in zip(
        fit.ranking, ("-", "--", ":"), (_BLUE, "#b8460b", "#2a7a3f"), strict=False
    ):
        with np.errstate(divide="ignore"):
            ax.plot(
                along,
                -np.log(each.survival(along)),
                dash,
                color=colour,
                label=each.template.family.replace("_", " "),
            )
    ax.set_yticks(-np.log1p(-np.array(_PERCENTS) / 100), [f"{each:g}" for each in _PERCENTS])
    ax.set_yticks([], minor=True)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    if along[-1] < 100 * along[0]:  # too few powers of ten to read it by
        ticks = np.outer(
            10.0 ** np.arange(-12, 16), [1, 2, 5] if along[-1] > 5 * along[0] else range(1, 10)
        )
        inside = ticks[(ticks >= along[0]) & (ticks <= along[-1])]
        ax.set_xticks(inside if len(inside) > 1 else np.geomspace(along[0], along[-1], 3))
    ax.set_ylim(hazards[0] / 2, hazards[-1] * 2)
    return add_legend(ax)


def plot_calibration(calibration: Calibration, ax: Any) -> Any:
    """An estimate of 0 or infinity has no ratios, so its limit is written out."""
    ax = axes_for(ax, f"{100 * calibration.confidence:g}% interval, as a ratio to the estimate", "")
    for row, (value, low, high) in enumerate(calibration.parameters.values()):
        if 0 < abs(value) < np.inf:
            ax.plot([low / value, 1, high / value], [row] * 3, "-|", color=_BLUE, markersize=9)
        else:
            limit = f"below {high:.3g}" if value == low else f"above {low:.3g}"
            ax.text(0.5, row, limit, ha="center", va="center", transform=ax.get_yaxis_transform())
    labels = [
        f"{in_words(name)} = {each.value:.4g}" for name, each in calibration.parameters.items()
    ]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax


def plot_uncertainty(result: Uncertainty, measure: str, ax: Any) -> Any:
    """The farthest draws are left out, so that a long tail does not squeeze the rest."""
    value, low, high = result[measure]
    ends = np.quantile(result.draws[measure], [0.002, 0.998], method="inverted_cdf")
    if not 0 < ends[1] - ends[0] < np.inf:
        raise ModelError(
            f"the draws of {measure} are all alike, or infinite, so there is no histogram"
        )
    ax = axes_for(ax, measure, "draws")
    ax.hist(result.draws[measure], 40, range=tuple(ends), color="0.75", edgecolor="white")
    ax.axvline(value, color="black", label="estimate")
    ax.axvline(low, color=_BLUE, linestyle="--", label=f"{100 * result.confidence:g}% interval")
    ax.axvline(high, color=_BLUE, linestyle="--")
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False)
    return add_legend(ax)


def plot_fuzzy(result: Fuzzy, measure: str | None, ax: Any) -> Any:
    measure = measure or ("availability" if "availability" in result else next(iter(result)))
    cuts, order = result[measure], np.argsort(result.levels)
    ax = axes_for(ax, measure, "membership α")
    outline = np.append(cuts.low[order], cuts.high[order[::-1]])
    ax.plot(outline, result.levels[np.append(order, order[::-1])], "k-o", markersize=3)
    ax.axvline(cuts.centroid, color=_BLUE, linestyle="--", label="centroid")
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False)
    return add_legend(ax)
