"""The sections that study the numbers: tables and curves, time, sensitivity, and records."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.display.blocks import Block, Paragraph, Rich, numeral
from rpgt.display.figures.plots import Plot
from rpgt.display.paper.numbers.budget import Budget, RoughSweep, rough_sensitivity
from rpgt.display.paper.system_sections import in_words
from rpgt.display.paper.typesetter import Typesetter, joined, sentences
from rpgt.engine.solver import solve
from rpgt.estimation.calibration import Calibration
from rpgt.estimation.fitting import Fit
from rpgt.estimation.propagation import Uncertainty
from rpgt.model.system import System, model_of
from rpgt.numerics.arithmetic import HUGE
from rpgt.numerics.expression import CONSTANTS, ONE
from rpgt.studies.choices import FEWEST_ROWS, chosen_sweep, trend_of
from rpgt.studies.sensitivities import Sensitivity, sensitivity
from rpgt.studies.sweeps import Sweep, sweep
from rpgt.time_dependent.transient_measures import Transient, transient

_CURVE, _TIMES, _FEW_TIMES = 61, 201, 21  # points


def _misses_waves(curves: Transient) -> bool:
    """Whether the downtime between the times is often not what their unavailabilities suggest."""
    down, steps = curves["unavailability"], np.diff(curves.times)
    means, doubt = np.diff(curves["downtime"]) / steps, 2 * curves.errors["downtime"][1:] / steps
    low, high = np.sort([down[:-1], down[1:]], axis=0)
    return bool(
        np.count_nonzero(np.maximum(low - means, means - high) > means.mean() / 5 + doubt) > 1
    )


def _without_equal_columns(result: Sweep, measure: str) -> Sweep:
    """Over the first parameter alone, if the second does not change this measure."""
    values, (first, *_) = result[measure], result.parameters.items()
    if values.ndim == 1 or values.shape[1] == 1 or measure == "profit":
        return result
    if not np.allclose(values, values[:, :1], rtol=1e-14, atol=0):
        return result
    return type(result)(result.model, dict([first]), result.grid, {measure: values[:, 0]})


class NumberSections:
    """`cut_offs` gathers the sentences on the cut-off points, for the conclusion."""

    def __init__(self, system: System, setter: Typesetter, full: bool) -> None:
        self.system, self.model, self.setter, self.full = system, model_of(system), setter, full
        self.headline = [m for m in ("mtsf", "availability", "profit") if m in system.measures]
        self.cut_offs: list[Rich] = []
        self._digits = min(setter.digits, 4)  # of an elasticity

    @cached_property
    def solution(self) -> Any:
        return solve(self.system)

    @cached_property
    def budget(self) -> Budget:
        return Budget(self.system, self.full)

    @cached_property
    def effects(self) -> Sensitivity:
        if not self.model.parameters:
            raise ModelError("the model has no parameters to vary.")
        self.budget.spend_on_derivatives(exact := self.budget.affords_derivatives())
        if exact:
            return sensitivity(self.system, self.headline)
        self._digits = 2
        self.budget.coarser.append("elasticities of two digits")
        return rough_sensitivity(self.budget, self.headline)

    def leading(self, elasticities: Mapping[str, float | None]) -> dict[str, float]:
        """The largest, and any that tie with it."""
        own = {name: each for name, each in elasticities.items() if each}
        least = max(map(abs, own.values()), default=0) * (1 - 1e-3)
        return {name: each for name, each in own.items() if abs(each) >= least}

    def unranked(self) -> list[Rich]:
        """What stands in the diagram as a number has no elasticity, though it may matter most."""
        moves, said = self.model.transitions, []
        if self.model.shaped_by:
            said.append(
                Rich("What shapes the diagram, as a count or a capacity does, was not varied.")
            )
        laws = [*self.model.laws.values(), *(each.after for each in moves if each.after)]
        sizes = [law.expressions() for law in laws]
        sizes += [[each.rate] for each in moves if each.rate]
        if self.model.discrete:
            sizes += [[each.prob] for each in moves if each.prob and each.prob != ONE]
        if all(any(each.names - CONSTANTS for each in own) for own in sizes if own):
            return said
        what = "Probabilities and times" if self.model.discrete else "Rates and times"
        return [*said, Rich(what, " given as plain numbers were not varied, and may matter more.")]

    def values(self) -> Iterator[Block]:
        rows = [
            (in_words(name), self.setter.math(name), float(value))
            for name, value in self.solution.items()
        ]
        name, table = self.setter.table(
            "The measures at the model's values.", ("measure", "symbol", "value"), rows
        )
        yield self.setter.say("{} collects the measures at the model's own values.", name)
        yield table

    def chosen_study(self, measure: str) -> Iterator[Block]:
        """Within a budget, one study serves all the measures, so it varies no price."""
        if not math.isfinite(self.solution[measure]):
            raise ModelError(f"the {in_words(measure)} is infinite.")
        budget, effects = self.budget, self.effects.elasticities[measure]
        if budget.left == math.inf:
            yield from self.study(chosen_sweep(self.system, measure, effects), [measure])
        elif measure == [m for m in self.headline if math.isfinite(self.solution[m])][-1]:
            most = budget.left
            budget.spend(FEWEST_ROWS)
            rates = {name: each for name, each in effects.items() if name in budget.varied}
            found = chosen_sweep(self.system, measure, rates or effects, most)
            budget.coarser.append(f"one table of {found[measure].size} values for all the measures")
            yield from self.study(found, self.headline)

    def _curves(self, result: Sweep, first: str) -> Sweep:
        """The same with more points along the first parameter, where those are cheap."""
        along = np.unique(result.parameters[first])
        if self.budget.left < math.inf:
            return RoughSweep(result.model, result.parameters, result.grid, dict(result))
        if self.budget.is_slow or len(along) == 1:
            return result
        spread = np.geomspace if 0 < 30 * along[0] < along[-1] else np.linspace
        between = spread(along[0], along[-1], _CURVE)
        between = between[~np.isclose(between[:, None], along, rtol=1e-9, atol=0).any(axis=1)]
        try:
            return sweep(self.system, {**result.parameters, first: np.union1d(along, between)})
        except ModelError:  # it takes whole numbers only
            return result

    def study(self, whole: Sweep, measures: Sequence[str]) -> Iterator[Block]:
        """For each measure that moves: a sentence, its table and its figure."""
        setter, first = self.setter, next(iter(whole.parameters))
        all_curves = self._curves(whole, first)
        for measure in measures:
            result, curves = (_without_equal_columns(e, measure) for e in (whole, all_curves))
            others = list(result.parameters)[1:]
            if (
                not np.isfinite(result[measure]).any()
                or np.ptp(np.minimum(result[measure], HUGE))
                <= 1e-14 * np.abs(result[measure]).min()
            ):
                continue
            what = Rich(
                in_words(measure), " against ", joined(map(setter.math, result.parameters)), "."
            )
            header = [
                setter.math(first),
                *(
                    [
                        Rich(setter.math(others[0]), " = ", setter.number(each, zeros=False))
                        for each in result.parameters[others[0]]
                    ]
                    if others
                    else [setter.math(measure)]
                ),
            ]
            rows = [
                (setter.number(x, zeros=False), *np.atleast_1d(row).tolist())
                for x, row in zip(result.parameters[first], result[measure], strict=True)
            ]
            table_name, table = setter.table(Rich("The ", what), header, rows)
            plot = Plot(partial(curves.plot, measure, x=first)).marked_at(result.parameters[first])
            figure_name, figure = setter.figure(measure, Rich("The ", what), plot)
            yield Paragraph(
                Rich(
                    setter.text("In {} and {} the {} ", table_name, figure_name, in_words(measure)),
                    *self._trends(curves, measure, first, others),
                )
            )
            yield table
            yield figure

    def _trends(self, curves: Sweep, measure: str, first: str, others: list[str]) -> Iterator[Any]:
        """The rest of the sentence on what the curves do, and any cut-off points."""
        setter = self.setter
        for index, name in enumerate([first, *others]):
            order = np.argsort(curves.parameters[name])
            trends = [
                trend_of(line[order])
                for _, line in curves.lines(measure, name)
                if np.isfinite(line).any()
            ]
            verbs = {each.verb for each in trends}
            verb = verbs.pop() if len(verbs) == 1 else "varies"
            yield ", and it " if index else ""
            if verb in ("peaks", "dips") and not index:
                places = dict.fromkeys(
                    numeral(curves.parameters[name][order][each.at], 2, zeros=False)
                    for each in trends
                )
                yield setter.text(
                    "is {} near {} = {}",
                    "greatest" if verb == "peaks" else "least",
                    setter.math(name),
                    joined(places),
                )
            else:
                phrase = {
                    "rises": "rises as {} grows",
                    "falls": "falls as {} grows",
                    "stays": "does not depend on {}",
                }.get(verb, "has no one trend in {}")
                yield setter.text(phrase, setter.math(name))
        yield setter.text(
            ". It lies between {} and {}.",
            *map(setter.number, (curves[measure].min(), curves[measure].max())),
        )
        if measure == "profit" and (found := self._cut_offs(curves, first)):
            self.cut_offs.append(found)
            yield Rich(" ", found)

    def _cut_offs(self, curves: Sweep, name: str) -> Rich | None:
        """One sentence, with the point for each value of the other parameter."""
        setter, is_rough, places = self.setter, isinstance(curves, RoughSweep), []
        for setting, roots in curves.cut_offs(name):
            where = [
                setter.text(" for {} = {}", setter.math(other), setter.number(value, zeros=False))
                for other, value in setting.items()
            ]
            shown = (setter.number(each, zeros=not is_rough) for each in roots)
            places.append(setter.text("{} = {}{}", setter.math(name), joined(shown), Rich(*where)))
        if not places:
            return None
        if is_rough:
            self.budget.coarser.append("cut-off points by interpolation")
        return setter.text(
            "The cut-off point, where the profit is 0, is {} {}.",
            "by interpolation near" if is_rough else "at",
            joined(places),
        )

    def over_time(self) -> Iterator[Block]:
        """The curves over about three times the MTSF, and a few of their values."""
        setter, discrete = self.setter, self.model.discrete
        spans = [3 * self.solution.mtsf, 10 * self.solution.mean_down_time, 10.0]
        horizon = float(f"{next(span for span in spans if 0 < span < math.sqrt(HUGE)):.1g}")
        count = _TIMES if self.budget.left == math.inf else _FEW_TIMES
        times = np.linspace(0, max(horizon, 10) if discrete else horizon, count)
        curves = transient(self.system, np.unique(times.round()) if discrete else times)
        if count < _TIMES:
            self.budget.coarser.append(f"curves over time at {count} times")
        caption = "Reliability, availability and the probability that the repairman is busy."
        plot = Plot(curves.plot)
        if _misses_waves(curves):
            caption = (
                "Reliability, and the mean availability up to each time. The availability itself "
                "has waves that are too fine for this scale."
            )
            plot = Plot(curves.plot, ["reliability", "interval_availability"])
        picked = np.linspace(0, len(curves.times) - 1, 6).astype(int)
        plot.marked_at(curves.times[picked])
        figure_name, figure = setter.figure("transient", caption, plot)
        names = [
            n for n in ("reliability", "availability", "uptime", "visits", "profit") if n in curves
        ]
        rows = [
            (
                setter.number(curves.times[k], zeros=False),
                *(setter.within(float(curves[n][k]), float(curves.errors[n][k])) for n in names),
            )
            for k in picked
        ]
        table_name, table = setter.table(
            "The measures at and up to each time.", ("time", *names), rows
        )
        yield setter.say(
            "{} follows the system from its start. In {} the first two measures are at the time, "
            "and the others are totals up to it.",
            figure_name,
            table_name,
        )
        yield figure
        yield table

    def sensitivities(self) -> Iterator[Block]:
        """The elasticities as a table, and those of the availability as bars."""
        setter, found = self.setter, self.effects.elasticities
        measures = [each for each in self.headline if any(found.get(each, {}).values())]
        if not measures:
            raise ModelError("no parameter changes a measure.")
        # A profit depends most on its own prices, which says little.
        shown = "availability" if "availability" in measures else measures[0]
        names = dict.fromkeys(name for each in (shown, *measures) for name in found[each])
        rows = [
            (
                setter.math(name),
                *(
                    "" if (own := found[m].get(name)) is None else numeral(own, self._digits)
                    for m in measures
                ),
            )
            for name in names
        ]
        table_name, table = setter.table(
            "Elasticities.", ("parameter", *map(in_words, measures)), rows
        )
        meaning = (
            "An elasticity is the relative change of a measure for a small relative change of a "
            "parameter. "
        )
        if len(names) == 1:  # there is nothing to rank
            said = setter.text(meaning + "{} gives those in {}.", table_name, setter.math(*names))
            yield sentences([said, *self.unranked()])
            yield table
            return
        figure_name, figure = setter.figure(
            "sensitivity",
            f"Elasticities of the {in_words(shown)}.",
            Plot(self.effects.plot, shown),
        )
        leading = self.leading(found[shown])
        said = setter.text(
            meaning + "By {} and {}, the {} {} {}.",
            table_name,
            figure_name,
            in_words(shown),
            "depends most on"
            if len(leading) == 1
            else "has its largest elasticities, of one size, in",
            joined(map(setter.math, leading)),
        )
        yield sentences([said, *self.unranked()])
        yield table
        yield figure

    def records(self, intervals: Uncertainty) -> Iterator[Block]:
        """The fits, and the measures with the intervals that follow from them."""
        setter, inputs = self.setter, intervals.inputs
        sources = {"": inputs} if isinstance(inputs, Calibration) else inputs
        for key, source in sources.items():
            if not isinstance(source, Fit | Calibration):
                yield setter.say(
                    "{} is taken as uncertain, with a given distribution.", setter.math(key)
                )
                continue
            rows = [
                (setter.math(name) if not key else name, *map(float, each))
                for name, each in source.parameters.items()
            ]
            name, table = setter.table(
                f"Estimates with {100 * source.confidence:g}% intervals.",
                ("", "estimate", "low", "high"),
                rows,
                " ".join(source.bounds_in_words()),
            )
            if isinstance(source, Calibration):
                yield setter.say(
                    "{} has the parameters that were fitted to the log, by maximum likelihood, "
                    "from {}.",
                    name,
                    source.evidence.extent,
                )
                for parameter, reason in source.unidentified.items():
                    yield setter.say("The log does not fix {}: {}.", setter.math(parameter), reason)
                yield table
                continue
            if not source.events:
                yield setter.say(
                    "For {}, none of {} times ended, which bounds its rate ({}).",
                    setter.math(key),
                    source.records,
                    name,
                )
                yield table
                continue
            figure_name, figure = setter.figure(
                "fit",
                Rich("The records of ", setter.math(key), " on Weibull probability paper."),
                Plot(source.plot),
            )
            yield setter.say(
                "For {}, the {} law was fitted to {} by maximum likelihood ({}). Its "
                "greatest distance from the records is {} ({}).",
                setter.math(key),
                in_words(source.law.family),
                source.extent,
                name,
                numeral(source.distance, 2),
                figure_name,
            )
            yield table
            yield figure
        rows = [(in_words(name), *each) for name, each in intervals.items()]
        name, table = setter.table(
            "The measures with their intervals.",
            ("measure", "estimate", "low", "high"),
            rows,
            intervals.tables()[0].note,
        )
        yield setter.say("{} carries that uncertainty through to the measures.", name)
        yield table
