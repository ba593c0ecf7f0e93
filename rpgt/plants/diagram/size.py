"""How many states a plant will have, before they are generated; and why it has so many.

The count is built unit by unit: choose how many of a unit's members are down, and multiply by the
number of ways in which they can be. One random sequence of such choices, each weighed by the number
that there were to choose from, is an unbiased estimate of the total. Where wear stops, only choices
that leave the plant up are counted. Every factor errs on the low side, so that no plant is refused
that could be generated.

D. E. Knuth, "Estimating the efficiency of backtrack programs", Mathematics of Computation 29, 1975,
121-136.
"""

import math
import random
from collections import defaultdict

from rpgt.core.reachability import reachable
from rpgt.plants.definition import Kind, Plant, Unit

_SAMPLES = 100
_LOOKS = 2_000_000  # inputs of gates that the samples may read in all
_SURE = 1e15  # more states than this need no second sample


def _log_choices(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) if 0 <= k <= n else 0.0


def _log_sum(terms: list[float]) -> float:
    top = max(terms)
    return top + math.log(sum(math.exp(each - top) for each in terms))


class _UnitSize:
    """`ways[d]` is the logarithm of the number of the unit's conditions with d members down."""

    def __init__(self, plant: Plant, unit: Unit) -> None:
        """Count from the stages that a member reaches by itself, and from the copies of clocks."""
        kind, self.unit = unit.kinds[0], unit
        stages = [kind.stages[each] for each in _reached_without_work(kind)]
        ups, downs = sum(s.up for s in stages), sum(not s.up for s in stages)
        self.is_job = downs > 0 and all(stage.has_work for stage in stages if not stage.up)
        own = [way for stage in stages for way in stage.ways]
        timed = {way.cause for way in own if way.clock and way.clock not in plant.calendars}
        n, slots = unit.members, int(min(plant.repairmen(unit), unit.members))
        self.is_named = len(unit.kinds) > 1 or ("wear" in timed and unit.is_hot and n > 1)
        self.has_repair_copies = "work" in timed and slots > 1
        # A cold spare fails only while another unit is down, so it adds little.
        most = n if downs and (unit.is_hot or not unit.spare_for) else 0
        self.ways = []
        for down in range(most + 1):
            spread = _log_choices(n - down + ups - 1, ups - 1) if unit.is_hot else 0.0
            spread += _log_choices(down + downs - 1, downs - 1)
            copies = min(slots, n - unit.needs + 1) if plant.stops else slots
            apart = _log_choices(n, down) if self.is_named else 0.0
            benches = _log_choices(copies, down) if self.has_repair_copies else 0.0
            self.ways.append(spread + max(apart, benches))


def _reached_without_work(kind: Kind) -> list[int]:
    def targets(stage: int) -> list[int]:
        return [way.target for way in kind.stages[stage].ways if way.cause != "work"]

    return list(reachable([0], targets))


class Foresight:
    """`states` is the estimate, and `cause` says in words what adds most to it."""

    def __init__(self, plant: Plant) -> None:
        """Take samples, or just one where every sample is the same."""
        self.plant, self.sizes = plant, [_UnitSize(plant, unit) for unit in plant.units]
        self._ranks: dict[int | None, set[int]] = defaultdict(set)
        for unit in plant.units:
            self._ranks[unit.crew].update(kind.priority for kind in unit.kinds)
        self._vital = set(plant.structure.in_series())
        self._cost = sum(len(gate.inputs) for gate in plant.structure.gates)
        self._looks, self._random = 0, random.Random(0)
        self._orders: dict[int, float] = defaultdict(float)  # the most that each crew's line added
        samples = [self._sample()]
        is_random = plant.stops or any(map(self._has_line, range(len(plant.crews))))
        while (
            is_random
            and len(samples) < _SAMPLES
            and self._looks < _LOOKS
            and samples[-1] < math.log(_SURE)
        ):
            samples.append(self._sample())
        self.states = math.exp(min(_log_sum(samples) - math.log(len(samples)), 700))

    def _has_line(self, crew: int) -> bool:
        return len(self._ranks[crew]) > 1 and not self.plant.crews[crew].interrupts

    def _sample(self) -> float:
        """The logarithm of one estimate."""
        up, total = [True] * len(self.sizes), 0.0
        jobs: dict[int, list[int]] = defaultdict(list)
        for number, size in enumerate(self.sizes):
            unit, ways = size.unit, size.ways
            if self.plant.stops and not self._may_fall(number, up):
                ways = ways[: unit.members - unit.needs + 1]
            whole = _log_sum(ways)
            weights = [math.exp(each - whole) for each in ways]
            (down,) = self._random.choices(range(len(ways)), weights)
            up[number], total = unit.members - down >= unit.needs, total + whole
            self._looks += len(ways)
            if down and size.is_job and unit.crew is not None:
                jobs[unit.crew] += [1] * down if _has_ranks(unit) else [down]
        for crew, counts in jobs.items():
            order = self._log_orders(crew, counts)
            self._orders[crew], total = max(self._orders[crew], order), total + order
        return total

    def _may_fall(self, unit: int, up: list[bool]) -> bool:
        """Whether the plant stays up without this unit, while the later ones are good."""
        if unit in self._vital or self._looks > _LOOKS:
            return False
        self._looks += self._cost
        return self.plant.structure.is_up([*up[:unit], False, *up[unit + 1 :]])

    def _log_orders(self, number: int, counts: list[int]) -> float:
        """The orders in which these jobs, so many of each priority, can stand at a crew."""
        crew = self.plant.crews[number]
        if crew.interrupts or sum(counts) <= crew.repairmen:
            return 0.0
        if crew.discipline == "priority":
            return math.log(len(counts))
        orders = math.lgamma(sum(counts) + 1) - sum(math.lgamma(each + 1) for each in counts)
        return max(orders - math.lgamma(crew.repairmen + 1), 0.0)

    @property
    def cause(self) -> str:
        """The largest factor, with what would make it smaller."""
        spreads = [_log_sum(size.ways) for size in self.sizes]
        largest = self.sizes[spreads.index(max(spreads))]
        crew, order = max(self._orders.items(), key=lambda each: each[1], default=(0, 0.0))
        if (
            order > max(*spreads, sum(spreads) / 2)
            and self.plant.crews[crew].discipline != "priority"
        ):
            return (
                f"the order in which the jobs wait for crew {self.plant.crews[crew].name}. With "
                "discipline: priority that order is fixed"
            )
        members = f"the {largest.unit.members:,} members"
        members += f" of unit {largest.unit.name}" if largest.unit.name else ""
        if 2 * max(spreads) < sum(spreads):
            return f"the {len(spreads)} units, whose conditions multiply"
        if largest.is_named or largest.has_repair_copies:
            return f"that {members} each have their own clock. With rates they are only counted"
        return members


def _has_ranks(unit: Unit) -> bool:
    return len({kind.priority for kind in unit.kinds}) > 1
