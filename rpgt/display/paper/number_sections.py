"""The sections that need numbers: the study, time, sensitivity, records and the checks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.display.blocks import Block, Paragraph, Rich, numeral
from rpgt.display.figures.plots import Plot
from rpgt.display.paper.typesetter import Typesetter, joined
from rpgt.engine.solver import solve
from rpgt.estimation.calibration import Calibration
from rpgt.estimation.fitting import Fit
from rpgt.estimation.propagation import Uncertainty
from rpgt.model.system import System, model_of
from rpgt.numerics.arithmetic import HUGE
from rpgt.simulation.estimates import simulate
from rpgt.studies.choices import chosen_values, trend_of
from rpgt.studies.points import kernel_error
from rpgt.studies.sensitivities import Sensitivity, sensitivity
from rpgt.studies.sweeps import Sweep, sweep
from rpgt.studies.validation import cross_validate
from rpgt.time_dependent.transient_measures import Transient, transient

_MOST_STATES_VARIED = 300
_CURVE = 61  # points
_CHECKED = 0.999  # the confidence of the simulation's intervals, of which there are a dozen


def in_words(measure: str) -> str:
    return {"mtsf": "MTSF", "mtbf": "MTBF"}.get(measure, measure.replace("_", " "))


def _misses_waves(curves: Transient) -> bool:
    """Whether the downtime between the times is often not what their unavailabilities suggest."""
    down, steps = curves["unavailability"], np.diff(curves.times)
    means, doubt = np.diff(curves["downtime"]) / steps, 2 * curves.errors["downtime"][1:] / steps
    low, high = np.sort([down[:-1], down[1:]], axis=0)
    return bool(
        np.count_nonzero(np.maximum(low - means, means - high) > means.mean() / 5 + doubt) > 1
    )


class NumberSections:
    def __init__(self, system: System, setter: Typesetter) -> None:
        self.system, self.model, self.setter = system, model_of(system), setter
        self.headline = [m for m in ("mtsf", "availability", "profit") if m in system.measures]

    @cached_property
    def solution(self) -> Any:
        return solve(self.system)

    @cached_property
    def effects(self) -> Sensitivity:
        if not self.model.parameters:
            raise ModelError("the model has no parameters to vary.")
        if len(self.model.states) > _MOST_STATES_VARIED:
            raise ModelError(f"above {_MOST_STATES_VARIED} states this is slow; call sensitivity.")
        return sensitivity(self.system, self.headline)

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
        if not math.isfinite(self.solution[measure]):
            raise ModelError(f"the {in_words(measure)} is infinite.")
        yield from self._two_way(
            chosen_values(self.system, measure, self.effects.elasticities[measure]), [measure]
        )

    def study(self, values: Mapping[str, Any]) -> Iterator[Block]:
        return self._two_way(values, self.headline)

    def _two_way(self, values: Mapping[str, Any], measures: Sequence[str]) -> Iterator[Block]:
        """For each measure that moves: a sentence, its table and its figure."""
        setter, result = self.setter, sweep(self.system, values, measures=measures)
        first, *others = result.parameters
        along, curves = np.unique(result.parameters[first]), result
        if not kernel_error(self.model) and len(along) > 1:
            spread = np.geomspace if 0 < 30 * along[0] < along[-1] else np.linspace
            try:
                curves = sweep(
                    self.system,
                    {**result.parameters, first: spread(along[0], along[-1], _CURVE)},
                    measures=measures,
                )
            except ModelError:  # it takes whole numbers only
                curves = result
        for measure in measures:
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
            plot = Plot(lambda ax, m=measure: curves.plot(m, ax, first))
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
                    "rises": "rises with",
                    "falls": "falls with",
                    "stays": "does not depend on",
                }.get(verb, "has no one trend in")
                yield setter.text("{} {}", phrase, setter.math(name))
        yield setter.text(
            ". It lies between {} and {}.",
            *map(setter.number, (curves[measure].min(), curves[measure].max())),
        )
        for setting, roots in curves.cut_offs(first) if measure == "profit" else ():
            where = [
                setter.text(" for {} = {}", setter.math(n), setter.number(v, zeros=False))
                for n, v in setting.items()
            ]
            yield setter.text(
                " The cut-off point, where it is 0, is at {} = {}{}.",
                setter.math(first),
                joined(map(setter.number, roots)),
                Rich(*where),
            )

    def over_time(self) -> Iterator[Block]:
        """The curves over about three times the MTSF, and a few of their values."""
        setter, discrete = self.setter, self.model.discrete
        spans = [3 * self.solution.mtsf, 10 * self.solution.mean_down_time, 10.0]
        horizon = float(f"{next(span for span in spans if 0 < span < math.sqrt(HUGE)):.1g}")
        times = np.linspace(0, max(horizon, 10) if discrete else horizon, 201)
        curves = transient(self.system, np.unique(times.round()) if discrete else times)
        caption = "Reliability, availability and the probability that the repairman is busy."
        plot = Plot(curves.plot)
        if _misses_waves(curves):
            caption = (
                "Reliability, and the mean availability up to each time. The availability itself "
                "has waves that are too fine for this scale."
            )
            plot = Plot(curves.plot, ["reliability", "interval_availability"])
        figure_name, figure = setter.figure("transient", caption, plot)
        names = [
            n for n in ("reliability", "availability", "uptime", "visits", "profit") if n in curves
        ]
        picked = np.linspace(0, len(curves.times) - 1, 6).astype(int)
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
                    ""
                    if (own := found[m].get(name)) is None
                    else numeral(own, min(setter.digits, 4))
                    for m in measures
                ),
            )
            for name in names
        ]
        table_name, table = setter.table(
            "Elasticities.", ("parameter", *map(in_words, measures)), rows
        )
        figure_name, figure = setter.figure(
            "sensitivity",
            f"Elasticities of the {in_words(shown)}.",
            Plot(self.effects.plot, shown),
        )
        yield setter.say(
            "An elasticity is the relative change of a measure for a small relative change of a "
            "parameter. By {} and {}, the {} depends most on {}.",
            table_name,
            figure_name,
            in_words(shown),
            setter.math(next(iter(names))),
        )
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

    def methods(self) -> Iterator[Block]:
        """Every method's answer side by side, with a verdict."""
        found = cross_validate(self.system)
        rows = [
            (in_words(name), *(float(each[name]) for each in found.values.values()))
            for name in found.differences
        ]
        header = {
            "paths": "graphical",
            "elimination": "state reduction",
            "linear": "linear algebra",
        }
        name, table = self.setter.table(
            "The methods side by side.",
            ("measure", *(header.get(each, each) for each in found.values)),
            rows,
            " ".join(found.notes),
        )
        verdict = "The methods agree" if found.ok else "The methods DISAGREE"
        yield self.setter.say(
            "{} solves the model in independent ways. {}: the greatest relative difference is {}.",
            name,
            verdict,
            numeral(found.worst, 2, zeros=False),
        )
        yield table

    def simulation(self) -> Iterator[Block]:
        """The estimates beside the exact values, each with a verdict."""
        estimates, rows = simulate(self.system, seed=0, confidence=_CHECKED), []
        for measure, each in estimates.items():
            exact = float(self.solution[measure])
            verdict = "undecided" if not each.enough else "agrees" if exact in each else "DIFFERS"
            rows.append(
                (
                    in_words(measure),
                    exact,
                    float(each.value),
                    float(each.low),
                    float(each.high),
                    verdict,
                )
            )
        name, table = self.setter.table(
            "The simulation beside the exact values.",
            ("measure", "exact", "simulated", "low", "high", "verdict"),
            rows,
        )
        outside = [row[0] for row in rows if row[-1] == "DIFFERS"]
        undecided = any(row[-1] == "undecided" for row in rows)
        verdict = (
            f"The exact {', '.join(outside)} lies outside its"
            if outside
            else "Every exact value lies within its"
        )
        yield self.setter.say(
            "A simulation of the diagram, which shares nothing with the kernel, is a further "
            "check ({}). {} {}% interval.{}",
            name,
            verdict,
            f"{100 * _CHECKED:g}",
            " Where it is undecided, the run saw too few events to tell." if undecided else "",
        )
        yield table
