"""`optimize`: the best parameters, among listed values and within bounds, under constraints.

Few combinations of the listed values are all tried, each with a search of the continuous bounds.
Many are searched together with those.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import ConvergenceError, LimitError, ModelError, holding_warnings, warn_all
from rpgt.core.progress import progress_bar
from rpgt.core.results import Result, Table, display
from rpgt.decisions.search import Inequality, Range, Search, margins_of
from rpgt.laws.every import Every
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_measures
from rpgt.model.remarks import long_run_remarks
from rpgt.model.system import Diagram
from rpgt.parts.studied import studied_model
from rpgt.studies.points import at_point, at_points, checked_range

_TRIED_WHOLE, _SEARCHED_WHOLE = 5_000, 60  # combinations, without continuous bounds and with them
_RUNNERS_UP, _NEAR = 5, 3  # shown; and steps to either side that are tried after a search
_ALONG = 25  # points of a curve in the plot

Point = dict[str, Any]


class Candidate(NamedTuple):
    parameters: Point
    value: float
    measures: dict[str, float]
    is_feasible: bool  # whether it meets the constraints


class Optimum(Result):
    """The best `parameters`, the `value` of the measure there, and all the `measures` there.

    Attributes:
        proven: whether every point was tried. Within continuous bounds it never is.
        runners_up: the next best combinations of the listed values that meet the constraints.
        candidates: all that were tried, each with its `.parameters`, `.value`, `.measures` and
            `.is_feasible`; the best first.
    """

    def __init__(
        self, measure: str, candidates: list[Candidate], choice: "_Choice", remarks: list[str]
    ) -> None:
        self._choice, proven = choice, choice.is_proven
        self.measure, self.candidates, self.proven, self._remarks = (
            measure,
            candidates,
            proven,
            remarks,
        )
        self.parameters, self.value, self.measures, _ = candidates[0]
        self.runners_up = [each for each in candidates[1:] if each.is_feasible][:_RUNNERS_UP]

    def tables(self) -> list[Table]:
        """The best point, the measures there, and the runners-up."""
        rows = [(name, _shown(value)) for name, value in self.parameters.items()]
        tables = [
            Table(f"Best {self.measure}", ("parameter", "value"), rows, self._remarks[0]),
            Table(
                "Measures there",
                ("measure", "value"),
                [*self.measures.items()],
                " ".join(self._remarks[1:]),
            ),
        ]
        shown = list(dict.fromkeys([self.measure, "availability"]))
        others = [
            (*map(_shown, each.parameters.values()), *(each.measures[name] for name in shown))
            for each in self.runners_up
        ]
        header, keys = (*self.parameters, *shown), len(self.parameters)
        return tables + ([Table("Runners-up", header, others, keys=keys)] if others else [])

    def along_bounds(self, candidate: Candidate) -> dict[str, np.ndarray]:
        """The measures of a combination over the one parameter that has bounds; else nothing."""
        if len(self._choice.bounded) != 1:
            return {}
        search = self._choice.search(self._choice.bounded)
        search.fixed = {name: candidate.parameters[name] for name in self._choice.listed}
        return at_points(self._choice.model, search.points(np.linspace(0, 1, _ALONG)[None]), [])

    @public
    def plot(self, measure: str | None = None, ax: Any = None) -> Any:
        """Each candidate's cost, or another measure, against its availability. Gives the axes."""
        return display().plot_candidates(self, measure, ax)


def _shown(value: Any) -> Any:
    return value if isinstance(value, int) else float(f"{value:.6g}")


@public
def optimize(
    system: Diagram,
    measure: str,
    bounds: Mapping[str, Any],
    minimize: bool = False,
    *,
    constraints: str | Iterable[str] = (),
    seed: int = 0,
) -> Optimum:
    """The best parameters. Within bounds, a scan and then differential evolution seek them.

    Args:
        bounds: parameter → (low, high); or a `range` or a set, of the values to try.
        constraints: text such as `availability >= 0.99`, in measures and parameters.

    >>> system = rpgt.example("pumping_station")
    >>> best = rpgt.optimize(system, "profit", {"pumps": range(1, 5)}, constraints="mtsf >= 1900")
    >>> best.parameters, best.proven
    ({'pumps': 3}, True)
    """
    texts = [constraints] if isinstance(constraints, str) else list(constraints)
    model = studied_model(system, bounds, [measure, *texts])
    (measure,) = chosen_measures(model, measure)
    if not bounds or seed < 0:
        raise ModelError(
            "give the range of at least one parameter, and a seed that is not negative"
        )
    ranges = {model.parameter(name): _checked(model, name, each) for name, each in bounds.items()}
    margins = [margin for text in texts for margin in margins_of(model, text)]
    with holding_warnings() as held:
        choice = _Choice(model, measure, ranges, margins, minimize)
        try:
            candidates = choice.ranked(choice.points(np.random.default_rng(seed)))
        except LimitError as error:
            raise _with_calendars_named(error, choice) from None
        if not candidates and choice.refusal:
            raise choice.refusal
        if not candidates or not candidates[0].is_feasible:
            how = "meets" if choice.is_proven else "was found to meet"
            raise ModelError(
                f"no point within the bounds {how} {' and '.join(texts)}"
                + "".join(_spans(candidates, margins))
            )
    warn_all(held)
    return Optimum(measure, candidates, choice, [choice.remark(), *long_run_remarks(model)])


def _with_calendars_named(error: LimitError, choice: "_Choice") -> LimitError:
    """Most values of one interval have no common period with another, which is the likely cause."""
    model = choice.model
    clocks = model.plant.plant.clocks if model.plant else model.written_clocks
    calendars = [law for law in clocks.values() if isinstance(law, Every)]
    for name in choice.bounded:
        if len({any(name in each.names for each in law.expressions()) for law in calendars}) > 1:
            return LimitError(
                f"{error.problems[0].rstrip('.')}. Within bounds, {name} falls out of step with "
                "the other calendars. List its values instead, as multiples of their intervals."
            )
    return error


def _spans(candidates: list[Candidate], margins: list[Inequality]) -> Iterator[str]:
    """What each measure in the constraints came to, which shows how far off they are."""
    named = {name for each in margins for name in each.larger.names | each.smaller.names}
    for name in sorted(named.intersection(candidates[0].measures)) if candidates else ():
        found = [each.measures[name] for each in candidates]
        yield f". Among those tried, {name} is from {min(found):.10g} to {max(found):.10g}"


def _checked(model: Model, name: str, given: Any) -> Range:
    """A pair is two bounds; a range, a set, or a list of any other length has the values."""
    is_list = isinstance(given, list | tuple | np.ndarray) and len(given) != 2
    if not (is_list or isinstance(given, range | set | frozenset)):
        low, high = checked_range(name, given)
        if model.plant and model.parameter(name) in model.plant.sizes:
            return _checked(model, name, range(math.ceil(low), math.floor(high) + 1))
        return low, high
    if len(given) > limits.SWEEP_POINTS:
        raise LimitError(f"{name} has more than {limits.SWEEP_POINTS:,} values")
    try:
        values = np.unique(np.array(list(given), float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not len(values) or not np.isfinite(values).all():
        raise ModelError(f"the values of {name} must be one or more finite numbers")
    return values


class _Choice:
    """Finds the candidates: each combination of the listed values, at its best in the bounds."""

    def __init__(
        self,
        model: Model,
        measure: str,
        ranges: dict[str, Range],
        margins: list[Inequality],
        minimize: bool,
    ) -> None:
        """Part the listed values from the bounds, and see whether all can be tried."""
        self.model, self.measure, self.ranges, self._aim = (
            model,
            measure,
            ranges,
            (margins, minimize),
        )
        self.listed = {name: own for name, own in ranges.items() if isinstance(own, np.ndarray)}
        self.bounded = {name: own for name, own in ranges.items() if name not in self.listed}
        self.count = math.prod(map(len, self.listed.values()))
        self.is_whole = self.count <= (_SEARCHED_WHOLE if self.bounded else _TRIED_WHOLE)
        self.refusal: ModelError | None = None
        self.unanswered = 0

    @property
    def is_proven(self) -> bool:
        return self.is_whole and not self.bounded and not isinstance(self.refusal, ConvergenceError)

    def search(self, ranges: Mapping[str, Range]) -> Search:
        return Search(self.model, self.measure, ranges, *self._aim)

    def points(self, random: np.random.Generator) -> list[Point]:
        """Every combination; or the one that a search finds, and its neighbours."""
        if self.is_whole:
            every = itertools.product(*(own.tolist() for own in self.listed.values()))
            return self._at_their_best(
                [dict(zip(self.listed, each, strict=True)) for each in every], random
            )
        search = self.search(self.ranges)
        if (best := search.run(random)) is None:
            return []
        centre = {name: float(own[0]) for name, own in search.points(best[:, None]).items()}
        near = [centre]
        for name, own in self.listed.items():
            place, reach = own.tolist().index(centre[name]), 1 if self.bounded else _NEAR
            near += [
                centre | {name: each}
                for each in own[max(place - reach, 0) : place + reach + 1].tolist()
            ]
        return [centre, *self._at_their_best([each for each in near if each != centre], random)]

    def _at_their_best(
        self, combinations: Sequence[Point], random: np.random.Generator
    ) -> list[Point]:
        """Each with the best values within the continuous bounds, if some meet the constraints."""
        if not self.bounded:
            return list(combinations)
        search, found = self.search(self.bounded), []
        with progress_bar("Searching") as show:
            for done, each in enumerate(combinations):
                search.fixed = {name: each[name] for name in self.listed}
                try:
                    if (best := search.run(random, len(combinations))) is not None:
                        found.append(
                            {n: float(own[0]) for n, own in search.points(best[:, None]).items()}
                        )
                except ModelError as error:
                    if isinstance(error, LimitError) or not self.listed:
                        raise
                    self.refusal, self.unanswered = self.refusal or error, self.unanswered + 1
                search.gauge.refusal = None
                show(done + 1, len(combinations))
        return found

    def ranked(self, points: list[Point]) -> list[Candidate]:
        """Those that meet the constraints come first. Those that have no answer are left out."""
        if not points:
            return []
        if not self.listed:
            measures = at_point(self.model, points[0])
            return [Candidate(points[0], measures[self.measure], measures, is_feasible=True)]
        columns = {name: np.array([each[name] for each in points]) for name in self.ranges}
        search = self.search(columns)
        middles = (np.arange(len(points)) + 0.5) / len(points)
        costs, feasible = search.readings(np.tile(middles, (len(columns), 1)))
        self.refusal = self.refusal or search.gauge.refusal
        self.unanswered += int(np.isnan(costs).sum())
        feasible |= bool(self.bounded and self.is_whole)  # as their searches have found
        order = [index for index in np.lexsort((costs, ~feasible)) if not np.isnan(costs[index])]
        found = (
            at_points(self.model, {n: own[order] for n, own in columns.items()}) if order else {}
        )
        tables = {name: np.broadcast_to(own, len(order)).tolist() for name, own in found.items()}
        are_whole = [name for name, own in self.listed.items() if not (own % 1).any()]
        return [
            Candidate(
                {n: (int if n in are_whole else float)(points[index][n]) for n in self.ranges},
                tables[self.measure][place],
                {name: own[place] for name, own in tables.items()},
                bool(feasible[index]),
            )
            for place, index in enumerate(order)
        ]

    def remark(self) -> str:
        """How far the best is proven."""
        if not self.listed:
            return ""
        if not self.is_whole:
            said = f"The {self.count:,} combinations were searched, so it is not proven the best."
        elif self.bounded:
            said = f"Each of the {self.count:,} combinations was tried, with a search of "
            said += f"{', '.join(self.bounded)}. A search is no proof."
        else:
            said = f"All {self.count:,} combinations were tried" + (
                ", so it is proven the best." if self.is_proven else "."
            )
        if self.unanswered and self.refusal:
            said += f" {self.unanswered:,} of them had no answer: {self.refusal.problems[0]}"
        return said
