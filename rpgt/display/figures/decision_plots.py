"""Plots of a decision: what the other options lose, and cost against availability."""

import itertools
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, unknown
from rpgt.decisions.optimum import Candidate, Optimum
from rpgt.decisions.policies import BestPolicy
from rpgt.display.figures.plots import axes_for, in_words, ranked_bars
from rpgt.model.measures import BUILT_IN

_MOST_BARS, _MOST_LABELS = 20, 12
_WIDE = 20  # a cost that spans such a factor gets a logarithmic scale


def plot_losses(best: BestPolicy, ax: Any) -> Any:
    states = itertools.islice(best.policy, 10 * _MOST_BARS)
    bars = [(f"{option} in {s}", loss) for s in states for option, loss in best.losses[s].items()]
    bars = sorted(bars, key=lambda each: -each[1])[:_MOST_BARS]
    ax = axes_for(ax, f"loss of {in_words(best.measure).replace('_', ' ')}", "")
    ranked_bars(ax, [name for name, _ in bars], [loss for _, loss in bars])
    return ax


def plot_candidates(best: Optimum, measure: str | None, ax: Any) -> Any:
    """The best is a star, and those that miss a constraint are hollow."""
    if measure is None:
        own = [name for name in best.measures if name not in BUILT_IN[:-1]][-1:]
        measure = (
            own[0] if own and best.measure in ("availability", "unavailability") else best.measure
        )
    if measure not in best.measures:
        raise ModelError(unknown("measure", measure, best.measures))
    ax = axes_for(ax, "availability", measure.replace("_", " "))
    for each in best.candidates[:_MOST_LABELS]:
        if curves := best.along_bounds(each):
            ax.plot(
                *np.broadcast_arrays(curves["availability"], curves[measure]),
                color="0.6",
                linewidth=0.8,
                zorder=0,
            )
    _mark(ax, best.candidates[:1], measure, "best", marker="*", s=160, c="black")
    _mark(
        ax,
        [each for each in best.candidates[1:] if each.is_feasible],
        measure,
        "others",
        s=25,
        c="0.3",
    )
    _mark(
        ax,
        [each for each in best.candidates if not each.is_feasible],
        measure,
        "misses a constraint",
        s=25,
        c="white",
    )
    for each in best.candidates[: 1 if len(best.candidates) > _MOST_LABELS else None]:
        text = ", ".join(
            f"{in_words(name)} = {value:.4g}" for name, value in each.parameters.items()
        )
        place = each.measures["availability"], each.measures[measure]
        ax.annotate(text, place, (8, -6), textcoords="offset points", fontsize=7)
    low, high = ax.dataLim.intervalx
    if 0 < 10 * (1 - high) < 1 - low < 1:  # it spans some nines
        ax.set_xscale("logit")
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:.15g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    if 0 < _WIDE * ax.dataLim.y0 < ax.dataLim.y1:
        ax.set_yscale("log")
    ax.margins(0.2, 0.1)
    ax.legend(frameon=False, fontsize=8)
    return ax


def _mark(ax: Any, candidates: list[Candidate], measure: str, label: str, **style: Any) -> None:
    if candidates:
        x, y = ([each.measures[name] for each in candidates] for name in ("availability", measure))
        ax.scatter(x, y, edgecolors="black", linewidths=0.6, label=label, **style)
