"""Plots that read in greyscale: curves differ by dash and marker, not by colour alone."""

import io
import re
import sys
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, unknown
from rpgt.core.extras import require
from rpgt.display.blocks import number_tex
from rpgt.display.figures.drawing import PICTURE_TYPES
from rpgt.formats.text_files import FilePath, replacing, suffix_of
from rpgt.numerics.arithmetic import HUGE
from rpgt.numerics.expression import meant_name
from rpgt.simulation.over_time import SimulatedCurves
from rpgt.studies.crossings import Comparison
from rpgt.studies.sensitivities import Sensitivity
from rpgt.studies.sweeps import Sweep
from rpgt.time_dependent.failure_time import FailureTime
from rpgt.time_dependent.transient_measures import Transient

_SIZE = (5.8, 3.3)
_COLOURS = ("#000000", "#0a5da8", "#b8460b", "#2a7a3f", "#6d3d94", "#666666")
_DASHES = ("-", "--", "-.", ":")
_JAGGED = 8  # times that a curve runs up or down its whole range
_MARKERS = ("o", "s", "^", "D", "v")
_MOST_CURVES = 12
_LARGEST_DRAWN = 1e200  # beyond, the ticks of a logarithmic axis overflow
_PLAIN_TICKS = (-3, 5)  # powers of ten; beyond them the labels along an axis would run together
_LEGEND_LETTERS = 76  # across a figure
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Plot:
    """A figure that needs no screen, and that pyplot does not keep."""

    size, largest_scale = (72 * _SIZE[0], 72 * _SIZE[1]), 1.0

    def __init__(self, paint: Callable[..., object], *chosen: object) -> None:
        self.figure = require("matplotlib.figure", "figures").Figure(_SIZE, layout="constrained")
        paint(*chosen, ax=self.figure.add_subplot())

    def marked_at(self, places: Any) -> "Plot":
        """Itself, with the curves' markers moved to where a table has their values."""
        for line in self.figure.axes[0].lines:
            if line.get_markevery() is not None:
                line.set_markevery(np.isin(line.get_xdata(), places).tolist())
        return self

    def to_bytes(self, kind: str) -> bytes:
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        # Journals refuse Type 3 fonts.
        with sys.modules["matplotlib"].rc_context({"pdf.fonttype": 42, "svg.hashsalt": "rpgt"}):
            self.figure.savefig(data := io.BytesIO(), format=kind, dpi=300, metadata=undated)
        return data.getvalue()

    def save(self, path: FilePath) -> None:
        data = self.to_bytes(suffix_of(path, PICTURE_TYPES)[1:])
        with replacing(path) as temporary:
            temporary.write_bytes(data)


def axes_for(ax: Any, x: str, y: str) -> Any:
    if ax is None:
        _, ax = require("matplotlib.pyplot", "figures").subplots(
            figsize=_SIZE, layout="constrained"
        )
    ax.set(xlabel=in_words(x), ylabel=in_words(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def in_words(name: str) -> str:
    """λ1 as λ₁. Dollar signs would start Matplotlib's mathematics."""
    name = re.sub(r"\b([^\W\d_])(\d+)\b", lambda m: m[1] + m[2].translate(_LOWERED), name)
    return {"mtsf": "MTSF", "mtbf": "MTBF"}.get(name, name.replace("$", r"\$"))


def _curve(ax: Any, index: int, x: np.ndarray, y: np.ndarray, label: str, **more: Any) -> None:
    """Draw one curve, in the colour, dash and marker of its index."""
    order = np.argsort(x)
    # Markers are spaced along the line, so they would bury a sawtooth.
    finite = y[order][np.isfinite(y[order])]
    jagged = (
        len(x) > 15 and len(finite) > 1 and np.abs(np.diff(finite)).sum() > _JAGGED * np.ptp(finite)
    )
    ax.plot(
        x[order],
        y[order],
        label=re.sub("^_", "\u200b_", in_words(label)),  # Matplotlib hides a label that starts so
        color=_COLOURS[index % len(_COLOURS)],
        linestyle=_DASHES[index % len(_DASHES)],
        marker="" if jagged else _MARKERS[index % len(_MARKERS)],
        markevery=(0.02 * index, 0.14) if len(x) > 15 else 1,
        markersize=4,
        markerfacecolor="white",
        linewidth=0.7 if jagged else 1.3,
        **more,
    )
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    if ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", useMathText=True, scilimits=_PLAIN_TICKS)


def _mark(ax: Any, points: list[tuple[float, float]], label: str) -> None:
    if points:
        ax.plot(*zip(*points, strict=True), "kX", markersize=8, label=label, zorder=3)


def add_legend(ax: Any) -> Any:
    if labels := ax.get_legend_handles_labels()[1]:
        across = max(min(_LEGEND_LETTERS // (max(map(len, labels)) + 8), len(labels)), 1)
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.02), "ncols": across}
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        place = beside if len(labels) > 3 * across else above  # never over a curve
        ax.legend(frameon=False, fontsize=9, handlelength=3, columnspacing=1.2, **place)
    return ax


def _chosen(result: Any, measure: str | None) -> str:
    if measure is None:
        return next(name for name in ("profit", "availability", *result) if name in result)
    if measure not in result:
        raise ModelError(unknown("measure", measure, result))
    return measure


def plot_sweep(sweep: Sweep, measure: str | None, ax: Any, x: str | None) -> Any:
    """One measure along the parameter `x`, a curve for each setting of the others."""
    measure, axes = _chosen(sweep, measure), sweep.axes
    name = max(axes, key=lambda each: len(axes[each])) if x is None else meant_name(x, axes)
    if name not in axes:
        raise ModelError(unknown("swept parameter", name, axes))
    along, lines = axes[name], sweep.lines(measure, name)
    curves = np.array([line for _, line in lines], float)
    curves[curves > _LARGEST_DRAWN] = np.inf
    if len(curves) > _MOST_CURVES:
        raise ModelError(
            f"{len(curves)} curves are too many to read; sweep at most {_MOST_CURVES} "
            "values of the others"
        )
    if not np.isfinite(curves).any():
        raise ModelError(f"{measure} is infinite at every point, so there is no curve")
    ax = axes_for(ax, name, measure)
    if curves.min() > 0 and curves.max() > 300 * curves.min():
        ax.set_yscale("log")
    if 0 < 8 * np.median(along) < along.max() and along.min() > 0:
        ax.set_xscale("log")
    for index, (point, _) in enumerate(lines):
        _curve(ax, index, along, curves[index], ", ".join(f"{k} = {v:g}" for k, v in point.items()))
    roots = sweep.break_even_points(name) if measure == "profit" else []
    if roots:
        ax.axhline(0, color="0.45", linewidth=0.8)
    for index, root in enumerate(roots):
        place = {"xytext": (4, -12 if index % 2 else 6), "textcoords": "offset points"}
        ax.annotate(f"{root:.4g}", (root, 0), fontsize="small", **place)
    _mark(ax, [(root, 0) for root in roots], "break-even")
    return add_legend(ax)


def plot_transient(curves: Transient, measures: str | list[str] | None, ax: Any) -> Any:
    """Some measures over time, as steps where a few steps of discrete time are shown."""
    names = (
        [measures]
        if isinstance(measures, str)
        else measures
        or [n for n in ("reliability", "availability", "busy") if n in curves]
        or list(curves)[:_MOST_CURVES]
    )
    names = [_chosen(curves, name) for name in names]
    probabilities = {
        "reliability",
        "unreliability",
        "availability",
        "unavailability",
        "busy",
        "interval_availability",
    }
    side = (
        names[0]
        if len(names) == 1
        else "probability"
        if all(n in probabilities or n.startswith("P(") for n in names)
        else ""
    )
    ax = axes_for(ax, "step" if curves.discrete else "time", side.replace("_", " "))
    for index, name in enumerate(names):
        style = {"drawstyle": "steps-post"} if curves.discrete and np.ptp(curves.times) < 60 else {}
        _curve(
            ax,
            index,
            curves.times,
            curves[name],
            name.replace("_", " ") if len(names) > 1 else "",
            **style,
        )
    return add_legend(ax)


def plot_simulated(curves: SimulatedCurves, measures: str | list[str] | None, ax: Any) -> Any:
    """The estimates over time, each in the band of its intervals."""
    names = [measures] if isinstance(measures, str) else measures or ["reliability", "availability"]
    ax, order = axes_for(ax, "time", names[0] if len(names) == 1 else ""), np.argsort(curves.times)
    for index, name in enumerate(names):
        estimate, colour = curves[_chosen(curves, name)], _COLOURS[index % len(_COLOURS)]
        ax.fill_between(
            curves.times[order],
            estimate.low[order],
            estimate.high[order],
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
        _curve(
            ax,
            index,
            curves.times,
            estimate.value,
            name.replace("_", " ") if len(names) > 1 else "",
        )
    return add_legend(ax)


def plot_failure_time(life: FailureTime, ax: Any) -> Any:
    """The reliability, with its quantiles and mean; the density on a second axis."""
    times, values = life.curves()
    ax = axes_for(ax, "time", "reliability")
    _curve(ax, 0, times, values[:, 0], "reliability")
    _mark(
        ax,
        [(time, 1 - p) for p, time in life.shown_quantiles.items() if time < np.inf],
        "quantiles",
    )
    if life.mean <= times[-1]:
        ax.axvline(float(life.mean), color="0.45", linewidth=0.8, linestyle=":", label="mean")
    second = ax.twinx()
    second.set(ylabel="density", ylim=(0, 1.1 * np.quantile(values[:, 2], 0.99) or 1))
    second.spines["top"].set_visible(False)
    _curve(second, 1, times, values[:, 2], "density")
    ax.set_ylim(0, 1.03)
    handles, labels = (
        a + b
        for a, b in zip(
            ax.get_legend_handles_labels(), second.get_legend_handles_labels(), strict=True
        )
    )
    ax.legend(handles, labels, frameon=False, fontsize=9, handlelength=3, loc="upper right")
    return ax


def plot_sensitivity(result: Sensitivity, measure: str | None, ax: Any) -> Any:
    """The largest elasticities of one measure, as bars."""
    measure = _chosen(result, measure)
    bars = [(name, value) for name, value in result.elasticities[measure].items() if value][:20]
    if not bars:
        raise ModelError(f"{measure} has no elasticity in any parameter")
    ax = axes_for(ax, f"elasticity of {in_words(measure)}", "")
    ranked_bars(ax, [name for name, _ in bars], [value for _, value in bars])
    return ax


def ranked_bars(ax: Any, names: Sequence[str], values: Sequence[float], most: float = HUGE) -> None:
    """The first at the top, each with its value. No bar is longer than `most`."""
    drawn = ax.barh(
        [*map(in_words, names)],
        np.minimum(values, most),
        color=["0.3" if value > 0 else "0.8" for value in values],
        edgecolor="black",
        linewidth=0.6,
        height=0.65,
    )
    labels = [f"${number_tex(value, 3, nines=False)}$" for value in values]
    ax.bar_label(drawn, labels, padding=3, fontsize=8)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.grid(visible=False, axis="y")
    ax.use_sticky_edges = min(values) >= 0
    ax.margins(x=0.25)
    ax.ticklabel_format(axis="x", useMathText=True, scilimits=_PLAIN_TICKS)
    ax.invert_yaxis()


def plot_comparison(comparison: Comparison, ax: Any) -> Any:
    """One measure of each system against the parameter, with the crossings marked."""
    ax = axes_for(ax, comparison.parameter, comparison.measure)
    x = np.linspace(
        comparison.stretches[0].low,
        comparison.stretches[-1].high,
        25 if any(c.gauge.error for c in comparison.curves) else 200,
    )
    for index, curve in enumerate(comparison.curves):
        y = curve(x)
        name = textwrap.fill(comparison.names[index], 60, max_lines=3)
        _curve(ax, index, x, np.where(np.abs(y) < HUGE, y, np.inf), name)
    first = comparison.curves[0]
    _mark(ax, [(at, first(np.array([at]))[0]) for at in comparison.crossings], "equal")
    ax.legend(frameon=False, fontsize=9, handlelength=3, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
