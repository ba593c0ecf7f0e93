"""Plots of what matters in a plant."""

import math
from collections import Counter
from typing import Any

from rpgt.display.figures.plots import axes_for, ranked_bars
from rpgt.parts.importances import Importance
from rpgt.parts.structure.cuts import CutSets

_MOST_BARS = 20


def plot_importance(result: Importance, measure: str, ax: Any) -> Any:
    """The units that rank highest. An infinite one has a bar beyond all others."""
    ranked = sorted(
        ((getattr(each, measure), unit) for unit, each in result.items()), key=lambda e: -e[0]
    )
    values, units = zip(*ranked[:_MOST_BARS], strict=True)
    words = {
        "birnbaum": "Birnbaum importance",
        "achievement": "risk achievement worth",
        "reduction": "risk reduction worth",
    }
    ax = axes_for(ax, words.get(measure, measure.replace("_", " ")), "")
    longest = max((each for each in values if math.isfinite(each)), default=1.0)
    ranked_bars(ax, [unit.replace("_", " ") for unit in units], values, 1.2 * longest)
    return ax


def plot_cut_sets(result: CutSets, ax: Any) -> Any:
    orders = Counter(map(len, result))
    ax = axes_for(ax, "units in the set", "minimal cut sets")
    ax.bar_label(ax.bar(list(orders), list(orders.values()), color="0.3", width=0.6), fontsize=8)
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.grid(visible=False, axis="x")
    return ax
