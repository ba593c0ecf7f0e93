"""The long run and the MTSF with forced failures, for a diagram or a plant.

The replications are independent, each with its own children, so the intervals are the usual ones.
They cannot be trusted if a few replications carry most of the weight, and then say so.
"""

import dataclasses
import math
from collections.abc import Collection
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt.core import hints
from rpgt.core.errors import LimitError, ModelError, listing
from rpgt.laws.law import Law
from rpgt.model.definition import Transition
from rpgt.model.measures import DOWN, UP, rewards
from rpgt.numerics.expression import parse
from rpgt.simulation.diagram_study import DiagramStudy
from rpgt.simulation.events import Tables
from rpgt.simulation.pilot import WARM_UP, Pilot
from rpgt.simulation.rare.guides import Aim, DiagramGuides, PlantGuides
from rpgt.simulation.rare.splitting import Found, split
from rpgt.simulation.rare.tails import reach_of
from rpgt.simulation.study import (
    ENOUGH,
    FEW,
    SELDOM,
    SHORT,
    UNEVEN,
    UNFORCED,
    Means,
    Mtsf,
    Seed,
    outliers,
    spread_of,
)
from rpgt.simulation.units import records
from rpgt.simulation.units.chains import chains_of
from rpgt.simulation.units.horizons import Horizon
from rpgt.simulation.units.layout import layout_of_diagram
from rpgt.simulation.units.replications import generator, get_ready
from rpgt.simulation.units.study import FEWEST_REPLICATIONS, UnitStudy, lives_of

_PRECISION = 0.1
_PILOT_RUNS, _USUAL = 64, 0.1  # the states of all but this share of the time are usual
_NARROWEST, _MOST_LEVELS = 1.1, 24  # a level is at least a factor 3
_SLOTS, _FEWEST_SLOTS, _MOST_BYTES = 32, 4, 1e8
_WINDOW_EVENTS = 60
_ASTRAY = 0.25  # of its usual value, by which an unseen replication may be off
_PATIENCE = 100  # times the events of a replication, for a child to get back


class NotForcedError(ModelError):
    @property
    def why(self) -> str:
        return str(self).removeprefix("failures cannot be forced: ").partition(". ")[0]


def _not_forced(why: str) -> NotForcedError:
    return NotForcedError(f"failures cannot be forced: {why}. Leave out {hints.option('rare')}.")


class Batch(NamedTuple):
    """As that of the plain study. `made` counts the ways for each aim, the MTSF's first,
    `endless` the runs that did not end, and `away` the long runs that began above level 0.
    """

    averages: np.ndarray
    lives: np.ndarray
    made: np.ndarray
    endless: np.ndarray
    away: int
    events: int


class RareStudy(UnitStudy):
    """It takes over what the `plain` study knows of the model."""

    precision = _PRECISION

    def __init__(self, plain: DiagramStudy | UnitStudy, seeds: Seed) -> None:
        """Make the guides, and set their scales by the costs at which a pilot finds itself."""
        self.plain, self.missed = plain, list[str]()
        self.is_divided = isinstance(plain, UnitStudy) and plain.is_divided
        guides = (
            self._of_plant(plain)
            if isinstance(plain, UnitStudy)
            else self._of_diagram(plain, seeds)
        )
        is_settled = plain.general or (isinstance(plain, DiagramStudy) and plain.certain.all())
        self.aims = [guides.of_failure(), *(guides.of_long_run()[: 1 if is_settled else None])]
        new = self.layout.new
        if (new.stages["end_rates"] == new.stages["first_way"]).all() and all(
            law.atoms() for law in self.layout.laws
        ):
            raise _not_forced("nothing in the model has a hazard")
        size = sum(getattr(new, name).nbytes for name in records.CHANGING)
        self.slots = int(np.clip(_MOST_BYTES / (size * _MOST_LEVELS), _FEWEST_SLOTS, _SLOTS))
        self.replications, self.batch_size = FEWEST_REPLICATIONS, 32
        self.guided = 2 + len(new.members) / 2  # what an event costs with the guide
        self.effort *= self.guided
        try:
            get_ready(self._work())
        except LimitError as error:
            raise _not_forced("without the extra 'large' that would take too long") from error
        for number, aim in enumerate(self.aims):
            self._set_scale(aim, generator(seeds.spawn(1)[0]), to_failure=number == 0)

    def _of_plant(self, plain: UnitStudy) -> PlantGuides:
        """A guided event is dear, so the window is short."""
        if not all(each.is_mended for each in plain.chains if each.role == records.MEMBER):
            raise _not_forced("some members are never mended, so the plant never settles")
        warm_up, _, pace, _ = plain.horizon
        window = max(warm_up * min(4 / len(plain.layout.new.members), 1), _WINDOW_EVENTS / pace)
        super().__init__(plain.layout, plain.horizon._replace(window=window), plain.chains)
        self.general = plain.general
        self._force_tails([law for each in plain.chains for law in each.repairs()])
        return PlantGuides(plain.layout, chains_of(plain.layout), max(warm_up, window))

    def _of_diagram(self, plain: DiagramStudy, seeds: Seed) -> DiagramGuides:
        """If a failure is never left, the runs before it set the length."""
        tables, pilot = plain.tables, plain.pilot
        if tables.model.discrete or tables.pairs:
            raise _not_forced(
                "time is discrete" if tables.model.discrete else "laws are correlated"
            )
        if not any(state.failed for state in tables.model.states) or plain.may_survive:
            raise _not_forced("the system may never fail")
        is_passing = not set(plain.alive) <= set(pilot.recurrent)
        if pilot.unsettled or is_passing:
            pilot = Pilot(_renewed(tables), seeds)
        if not plain.pilot.unsettled and (pilot.unsettled or pilot.horizon < plain.pilot.horizon):
            self.is_divided, pilot = bool(pilot.unsettled), plain.pilot
        self.is_divided |= nx.number_attracting_components(tables.graph.subgraph(plain.alive)) > 1
        warm_up, pace = WARM_UP * pilot.horizon, pilot.steps / pilot.horizon
        horizon = Horizon(warm_up, warm_up, pace, bool(pilot.unsettled))
        super().__init__(layout := layout_of_diagram(tables), horizon, [])
        self.general = SHORT if pilot.unsettled else plain.general if pilot.heavy else ""
        self._force_tails(layout.laws)
        return DiagramGuides(layout, tables, horizon.window)

    def _force_tails(self, laws: Collection[Law]) -> None:
        """Mark those that need it. Their draws reach about as far as a replication."""
        new, longest = self.layout.new, max(self.horizon.warm_up, self.horizon.window)
        for record, law in zip(new.laws, self.layout.laws, strict=False):
            if law in laws:
                record["reach"], record["mean"] = reach_of(law, longest), law.mean()
        new.plant["has_tails"] = new.laws["reach"].any()

    def _work(self) -> float:
        """Of the first replications, in plain events."""
        guided = self.horizon.window * self.horizon.pace + 20 * self.slots
        return len(self.aims) * self.replications * (self.horizon.events + guided * self.guided)

    def _split(
        self, aim: Aim, random: np.random.Generator, windows: np.ndarray, to_failure: bool
    ) -> Found:
        most = _PATIENCE * (self.horizon.events + len(self.layout.new.members))
        new = self.layout.new
        return split(new, aim.guide, self.slots, random, windows, most, to_failure=to_failure)

    def _set_scale(self, aim: Aim, random: np.random.Generator, to_failure: bool) -> None:
        starts = self.horizon.starts(_PILOT_RUNS, random)
        costs = self._split(aim, random, np.column_stack([starts, starts]), to_failure).costs
        usual = costs[~np.isnan(costs)]
        scale = aim.guide.scale[0]
        scale["base"] = base = np.quantile(usual, _USUAL, method="lower") if len(usual) else 0
        scale["width"] = width = max(base / _MOST_LEVELS, _NARROWEST)
        switches = (
            3 if np.isfinite(aim.guide.nodes["at_risk"][: self.layout.structure.units]).any() else 0
        )
        scale["pools"] = max(math.ceil(base / width - 0.5), 1) + 1 + switches

    def batch(self, count: int, first: Seed, second: Seed) -> Batch:  # type: ignore[override]
        """The runs of each aim. A tally that no later aim is for comes from the first long run."""
        get_ready(self._work())
        runs, random = [], generator(first)
        for number, aim in enumerate(self.aims):
            starts = self.horizon.starts(count, random)
            ends = starts + self.horizon.window
            runs.append(
                found := self._split(aim, random, np.column_stack([starts, ends]), not number)
            )
            if number == 0:
                lives = lives_of(found.failed, starts, ends, found.deaths)
            elif number == 1:
                averages, scale = found.totals / self.horizon.window, aim.guide.scale[0]
                away = np.count_nonzero(found.costs < scale["base"] - scale["width"] / 2)
            else:
                averages[:, aim.tallies] = found.totals[:, aim.tallies] / self.horizon.window
        made, endless = (np.array([run[field] for run in runs]) for field in (-2, -1))
        events = sum(int(run.events.sum()) for run in runs)
        return Batch(averages, lives, made, endless[:, 0], int(away), events)

    def _doubt_of_runs(self, batches: list[Batch], numbers: slice) -> str:
        """Whether the runs of some aims did not end, or seldom took a way on which much hangs."""
        made = np.sum([each.made[numbers] for each in batches], axis=0)
        missed = [
            name
            for aim, counts in zip(self.aims[numbers], made, strict=True)
            for way, name in aim.suspects.items()
            if counts[way] < SELDOM
        ]
        self.missed = list(dict.fromkeys(self.missed + missed))
        is_endless = any(each.endless[numbers].any() for each in batches)
        return SHORT if is_endless else UNFORCED if missed else ""

    def doubt_of(self, weights: np.ndarray) -> str:
        """The replications must be worth enough of equal weight."""
        if not weights.any():
            return FEW
        scaled = weights / weights.max()
        return "" if scaled.sum() ** 2 >= ENOUGH * (scaled**2).sum() else UNEVEN

    def means(self, batches: list[Batch], score: float) -> Means:  # type: ignore[override]
        """What is near 1 is taken as the complement of what is rare."""
        samples, plain = np.concatenate([each.averages for each in batches]), self.plain
        general = plain.general or self._doubt_of_runs(batches, slice(1, None))
        reasons = [general or self.doubt_of(column) for column in samples.T]
        place = self.names.index
        pairs = (place("availability"), place("unavailability")), (place(UP), place(DOWN))
        for near_one, small in pairs:
            samples[:, near_one], reasons[near_one] = 1 - samples[:, small], reasons[small]
        if isinstance(plain, DiagramStudy):
            samples[:, plain.certain] = plain.constant[plain.certain]
        certain = plain.certain if isinstance(plain, DiagramStudy) else plain.is_certain(samples)
        reasons = ["" if known else each for known, each in zip(certain, reasons, strict=True)]
        unseen = np.diag(self._unseen(batches, samples.mean(0), score))
        for near_one, small in pairs:
            unseen[:, near_one] = -unseen[:, small]
        unseen[:, certain] = 0
        errors = [spread_of(samples), outliers(samples, score), unseen[unseen.any(1)]]
        return Means(samples.mean(0), np.vstack(errors), reasons)

    def _unseen(self, batches: list[Batch], means: np.ndarray, score: float) -> np.ndarray:
        """Standard errors for what the spread does not show, since forcing may leave none at all.

        The next replication might go astray. And a member's rare failure may be forced in the usual
        states alone, so that it is missed in the share of the time that is spent away from them.
        """
        count, away = sum(len(each.lives) for each in batches), sum(each.away for each in batches)
        counts = {name for name, each in rewards(self.model).items() if not each.states}
        is_own = np.isin(self.names, list(counts - set(records.NAMES)))
        is_seldom = is_own & (means * self.horizon.window * away < SELDOM)
        shares = (_ASTRAY + is_seldom * (away + score * math.sqrt(away + 1)) / score) / count
        return means * shares + 2 * self._unseen_work(batches) / score

    def _unseen_work(self, batches: list[Batch]) -> np.ndarray:
        """What the jobs that were neither forced nor often met add to each tally, by the chains."""
        new, made = self.layout.new, np.sum([each.made[1] for each in batches], axis=0)
        unseen = np.zeros(len(self.names))
        for chain in (each for each in self.chains if each.role == records.MEMBER):
            crew = int(new.crews[new.nodes[chain.unit]["crew"]]["tally"])
            for stage in np.flatnonzero(chain.stages["has_work"]):
                if sum(made[move.way] for move in chain.moves if move.target == stage) < SELDOM:
                    share = chain.members * chain.probabilities[stage]
                    unseen[[records.BUSY] if crew == records.NONE else [records.BUSY, crew]] += (
                        share
                    )
                    unseen[records.VISITS] += share * chain.leaving[stage]
        return unseen

    def mtsf(self, batches: list[Batch], score: float) -> Mtsf:  # type: ignore[override]
        found = super().mtsf(batches, score)  # type: ignore[arg-type]
        deaths = np.concatenate([each.lives[:, 3:] for each in batches])
        more = [found.value * each[0] / deaths.mean() for each in outliers(deaths, score)]
        reason = self._doubt_of_runs(batches, slice(1)) or found.reason
        if isinstance(self.plain, DiagramStudy) and self.general == SHORT:
            reason = SHORT  # though every run has failed, one in a rare slow state would not have
        return Mtsf(found.value, math.hypot(found.error, *more), reason)

    def present_values(self, count: int, seed: Seed) -> tuple[np.ndarray, int]:
        return self.plain.present_values(count, seed)

    def runs_for_value(self) -> float:
        return self.plain.runs_for_value()

    def openings(self) -> dict[str, str]:
        return self.plain.openings() | {
            UNEVEN: "a few forced failures carry most of the weight, so no interval can be "
            "trusted for",
            UNFORCED: f"the runs seldom saw {listing(self.missed)}, which cannot be forced. They "
            "cannot estimate",
        }

    def remarks(self) -> list[str]:
        return ["Failures were forced, and weighed by their hazards."]


def _renewed(tables: Tables) -> Tables:
    """The diagram in which each failure soon leads back to the start."""
    model, rate = tables.model, parse(repr(float(1 / tables.mean_wait.min())))
    failed = {number for number, state in enumerate(model.states) if state.failed}
    ways = [each for each in model.transitions if each.source not in failed]
    ways += [Transition(state, min(tables.start), rate, restart=True) for state in failed]
    ways.sort(key=lambda each: each[:2])
    return Tables(dataclasses.replace(model, transitions=tuple(ways)), correlated=False)
