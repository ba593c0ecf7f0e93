"""A plant or a diagram, written into the records that the loops read."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.reachability import reachable
from rpgt.laws.law import Law
from rpgt.model.definition import Model
from rpgt.model.measures import rewards
from rpgt.model.values import Values
from rpgt.plants.definition import Plant, Stage, Unit, Way
from rpgt.plants.structure import Structure, in_series
from rpgt.simulation.events import Tables
from rpgt.simulation.units import records
from rpgt.simulation.units.hazards import LawTables
from rpgt.simulation.units.records import ALWAYS, KEPT, NONE, Drafts, Run

_CAUSES = {"always": ALWAYS, "work": records.WORK, "wear": records.WEAR}
_CAUSES |= {"common": records.COMMON, "waiting": records.WAITING}
_UNLIMITED = 2**30  # repairmen, where a unit has no crew
_FAR = 1e6  # times the shortest mean time; a later time is shifted back to 0


class Layout(NamedTuple):
    """`new` is a run before its start. `names` are those of its tallies, and `laws` its own."""

    new: Run
    names: list[str]
    laws: list[Law]
    model: Model  # with the measures; of a plant, its outline
    structure: Structure


class _Writer(Drafts):
    """What a plant and a diagram have in common."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__()
        self.tables, self.tallies = LawTables(self), {name: self.add("tallies") for name in names}

    def timer(self, law: Law, first: Law | None, rank: int) -> None:
        usual = self.tables.number(law)
        self.add(
            "timers",
            next_law=self.tables.number(first) if first else usual,
            usual_law=usual,
            rank=rank if law.atoms() or (first and first.atoms()) else 0,
        )

    def earnings(self, amounts: Iterable[tuple[int, float]]) -> dict[str, int]:
        first = self.count("earnings")
        for tally, amount in amounts:
            self.add("earnings", tally=tally, amount=amount)
        return {"first_earning": first, "end_earning": self.count("earnings")}

    def gates(self, structure: Structure) -> None:
        """All is up at first. Each node learns which gates read it, and each unit all above it."""
        parents: dict[int, list[int]] = defaultdict(list)
        for number, gate in enumerate(structure.gates, structure.units):
            junctions = list(dict.fromkeys([*gate.ends, *itertools.chain(*gate.links)]))
            numbers = {name: place for place, name in enumerate(junctions)}
            links = self.listed("link", (numbers[end] for link in gate.links for end in link))
            forms = {"and": records.LEAST, "network": records.NETWORK}
            self.add(
                "nodes",
                form=forms.get(gate.form, records.SUM),
                needs=gate.least,
                good=len(gate.inputs),
                first_link=links["first_link"],
                junctions=len(junctions),
                **self.listed("input", gate.inputs),
            )
            for each in gate.inputs:
                parents[each].append(number)
        for number, node in enumerate(self.rows["nodes"]):
            node |= {"is_up": True, "capacity": 1.0} | self.listed("parent", parents[number])
            if number < structure.units:
                above = reachable(parents[number], parents.__getitem__)
                node |= self.listed("above", sorted(above))

    def layout(self, model: Model, structure: Structure, **plant: Any) -> Layout:
        """With the scales of time that the laws and rates have."""
        laws, stages, ways = self.tables.laws, self.rows["stages"], self.rows["ways"]
        rates = (ways[i]["weight"] for s in stages for i in range(s["first_way"], s["end_rates"]))
        means = [*(float(law.mean()) for law in laws), *(1 / rate for rate in rates)]
        self.add(
            "plant",
            far=_FAR * min(filter(None, means), default=1.0),
            tie=min((float(law.mean()) or 1.0 for law in laws if law.atoms()), default=0.0),
            is_up=True,
            capacity=-1.0,  # so that the start sets the tallies
            **plant,
        )
        return Layout(self.run(), list(self.tallies), laws, model, structure)


def layout_of_diagram(tables: Tables) -> Layout:
    """One member, whose stages are the states. It is up unless it has failed."""
    writer, model = _Writer(tables.names), tables.model
    for rank, (clock, law) in enumerate(tables.laws.items()):
        writer.timer(law, tables.firsts.get(clock), rank)
    ends = [*tables.first_move[1:], len(tables.moves)]
    starts = np.cumsum([tables.start.get(state, 0.0) for state in range(len(model.states))])

    def ways_of(row: int) -> tuple[int, int]:
        first = writer.count("ways")
        for move in (m for m in range(tables.first_move[row], ends[row]) if tables.weights[m]):
            times = tables.earned[move, 1].astype(int)
            writer.add(
                "ways",
                cause=ALWAYS,
                weight=tables.weights[move],
                target=tables.moves[move].target,
                **writer.listed("count", np.repeat(np.arange(len(times)), times).tolist()),
                **writer.listed("ended", np.flatnonzero(~tables.kept[:, move]).tolist()),
            )
        return first, writer.count("ways")

    for state, row in enumerate(range(0, len(ends), tables.width)):
        (first, end_rates), first_use = ways_of(row), writer.count("uses")
        for column, clock in enumerate(tables.clocks, 1):
            cause = ALWAYS if clock in model.running[state] else 0
            cause = cause or (KEPT if clock in model.held[state] else 0)
            own = dict(zip(("first_way", "end_way"), ways_of(row + column), strict=True))
            writer.add("uses", cause=cause, **own)
        worth = tables.earned[tables.first_move[row], 0]
        writer.add(
            "stages",
            is_up=not model.states[state].failed,
            start=starts[state] if state < max(tables.start) else 2.0,
            first_way=first,
            end_rates=end_rates,
            first_dated=writer.count("ways"),
            end_way=writer.count("ways"),
            first_use=first_use,
            **writer.earnings((tally, worth[tally]) for tally in map(int, np.flatnonzero(worth))),
        )
    writer.add("members", timers=len(tables.clocks))
    writer.add("crews", tally=NONE)
    writer.add("nodes", needs=1, end_member=1, is_hot=True, was_called=True, switch_member=NONE)
    writer.gates(structure := in_series(1))
    return writer.layout(model, structure, is_diagram=True)


def layout_of_plant(plant: Plant, outline: Model) -> Layout:
    """The members of each unit in a row, then the switches, then the calendars."""
    writer = _PlantWriter(plant, outline)
    stages = [stage for unit in plant.units for kind in unit.kinds for stage in kind.stages]
    shares = [unit.capacity for unit in plant.units] + [stage.capacity for stage in stages]
    return writer.layout(
        outline,
        plant.structure,
        stops=plant.stops,
        has_capacities=any(writer.values(each) != 1 for each in set(shares)),
        marks_visits=any(way.visit for unit in plant.units for way in unit.ways()),
    )


class _PlantWriter(_Writer):
    def __init__(self, plant: Plant, outline: Model) -> None:
        """Write all the records."""
        super().__init__(dict.fromkeys([*records.NAMES, *rewards(outline)]))
        self.plant, self.values = plant, Values(outline)
        members = sum(unit.members for unit in plant.units)
        switched = [number for number, unit in enumerate(plant.units) if unit.switch]
        self.switches = dict(zip(switched, itertools.count(members)))
        self.calendars = dict(zip(plant.calendars, itertools.count(members + len(switched))))
        self.ranks = {c: n for n, c in enumerate(dict.fromkeys((*plant.calendars, *plant.clocks)))}
        self.waiters: dict[str, list[int]] = defaultdict(list)
        self.spares, self.served = (
            defaultdict[int, list[int]](list),
            defaultdict[Any, list[int]](list),
        )
        for number, unit in enumerate(plant.units):
            for caller in unit.spare_for:
                self.spares[caller].append(number)
        for number, unit in enumerate(plant.units):
            self._unit(number, unit)
        for number in switched:
            mending = tuple(filter(None, [plant.units[number].switch_repair]))
            stages = Stage("", up=False), Stage("", up=False, ways=mending)
            self._members(stages, 1, role=records.SWITCH, unit=number)
        for clock in plant.calendars:
            self._calendar(clock)
        for number, crew in enumerate(plant.crews):
            self.add(
                "crews",
                free=crew.repairmen,
                tally=self.tallies[f"busy_{crew.name}"],
                by_priority=crew.discipline != "first_come",
                interrupts=crew.interrupts,
                **self.listed("member", self.served[number]),
            )
        self.add("crews", free=_UNLIMITED, tally=NONE)
        self.gates(plant.structure)

    def _bound(self, law: Any) -> Any:
        return law and law.bind(self.values, self.values.arithmetic)

    def _unit(self, number: int, unit: Unit) -> None:
        """Its members, and its node of the structure."""
        first, crews = self.count("members"), self.plant.crews
        for kind in unit.kinds:
            own = self._members(kind.stages, kind.members, unit=number)
            named = {way.clock for stage in kind.stages for way in stage.ways}
            for clock in (each for each in self.calendars if each in named):
                self.waiters[clock] += own
        self.served[unit.crew] += range(first, self.count("members"))
        self.add(
            "nodes",
            needs=unit.needs,
            posts=unit.posts or 0,
            share=self.values(unit.capacity),
            switch=self.values(unit.switch) if unit.switch else 1.0,
            switch_member=self.switches.get(number, NONE),
            crew=len(crews) if unit.crew is None else unit.crew,
            resumes=unit.crew is not None and crews[unit.crew].discipline == "preemptive_resume",
            failures=self.tallies[unit.failures],
            first_member=first,
            end_member=self.count("members"),
            is_hot=unit.is_hot,
            all_carry=unit.posts is None or unit.spares_carry,
            is_spare=bool(unit.spare_for),
            was_called=not unit.spare_for,
            **self.listed("spare", self.spares[number]),
        )

    def _calendar(self, clock: str) -> None:
        stage, every = self.count("stages"), self.plant.clocks[clock]
        self._stage(Stage("", up=False, ways=(Way(0, "always", clock=clock),)), [clock])
        place = {"first_stage": stage, "first_timer": self.count("timers"), "timers": 1}
        self.add(
            "members", role=records.CALENDAR, **place, **self.listed("waiter", self.waiters[clock])
        )
        self.timer(self._bound(every.interval), self._bound(every.first), self.ranks[clock])

    def _members(self, stages: Sequence[Stage], count: int, **fields: Any) -> range:
        """Like members share their stages, and each has a timer for every clock of those."""
        named = dict.fromkeys(way.clock for stage in stages for way in stage.ways)
        clocks = [each for each in named if each and each not in self.calendars]
        fields |= {"first_stage": self.count("stages"), "timers": len(clocks)}
        for stage in stages:
            self._stage(stage, clocks)
        first = self.count("timers")
        for clock in clocks:
            self.timer(self._bound(self.plant.clocks[clock]), None, self.ranks[clock])
        self.rows["timers"] += self.rows["timers"][first:] * (count - 1)
        for each in range(count):
            self.add("members", first_timer=first + each * len(clocks), **fields)
        return range(self.count("members") - count, self.count("members"))

    def _stage(self, stage: Stage, clocks: list[str]) -> None:
        """Its ways, sorted by what sets them off."""

        def written(ways: Iterable[Way]) -> dict[str, int]:
            first = self.count("ways")
            for way in ways:
                self._way(way, clocks)
            return {"first_way": first, "end_way": self.count("ways")}

        rates, first_use = written(way for way in stage.ways if not way.clock), self.count("uses")
        for clock in clocks:
            own = [way for way in stage.ways if way.clock == clock]
            cause = _CAUSES[own[0].cause] if own else KEPT if clock in stage.paused else 0
            self.add("uses", cause=cause, **written(own))
        dated = written(way for way in stage.ways if way.clock and way.clock not in clocks)
        self.add(
            "stages",
            is_up=stage.up,
            has_work=stage.has_work,
            capacity=self.values(stage.capacity),
            start=2.0,
            first_way=rates["first_way"],
            end_rates=rates["end_way"],
            first_dated=dated["first_way"],
            end_way=dated["end_way"],
            first_use=first_use,
            **self.earnings((self.tallies[tag], 1.0) for tag in stage.tags),
        )

    def _way(self, way: Way, clocks: list[str]) -> None:
        """Nothing, if it can never be taken."""
        weight = float(self.values(way.rate)) if way.rate else 1.0
        weight *= float(self.values(way.prob)) if way.prob else 1.0
        named = way.restart if isinstance(way.restart, tuple) else ()
        ended = (n for n, c in enumerate(clocks) if way.restart is True or c in (way.clock, *named))
        counts = (*way.counts, *(["visits"] if way.visit else []))
        if weight > 0:
            self.add(
                "ways",
                cause=_CAUSES[way.cause],
                weight=weight,
                target=way.target,
                calendar=self.calendars.get(way.clock or "", NONE),
                **self.listed("count", map(self.tallies.__getitem__, counts)),
                **self.listed("ended", ended),
                **self.listed("reset", (self.calendars[c] for c in named if c in self.calendars)),
            )
