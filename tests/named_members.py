"""A plant of rates and fixed tests by brute force, with every member named.

It is written from the manual, and shares nothing with the generator. A state is each member's
stage, who holds a post, which switches are stuck, and each crew's whole line.
"""

import math
import re
from collections import defaultdict
from fractions import Fraction

import numpy as np
from scipy.linalg import expm


def number(value):
    return float(Fraction(str(value)))


def own_diagram(unit):
    """Stage → whether it is up and its capacity; and the ways, as dictionaries."""
    if "states" in unit:
        stages = {s: (k["up"], number(k.get("capacity", 1))) for s, k in unit["states"].items()}
        return stages, [way | {"rate": number(way["rate"])} for way in unit["transitions"]]
    stages, ways = {"good": (True, 1)}, []
    for name, mode in unit.get("modes", {"": unit}).items():
        hidden, failed = f"{name} hidden", f"{name} failed"
        stages |= {hidden: (False, 0), failed: (False, 0)}
        first = {"from": "good", "to": hidden if "test" in mode else failed}
        rate, share = number(mode["failure"]), number(mode.get("common_cause", 0))
        ways += [first | {"rate": rate * (1 - share)}, first | {"rate": rate * share, "all": True}]
        if unit.get("standby", "hot") not in ("hot", "cold"):
            ways.append(first | {"rate": number(unit["standby"]), "waiting": True})
        if "test" in mode:
            after = failed if "repair" in mode else "good"
            ways.append({"from": hidden, "to": after, "test": Fraction(str(mode["test"]))})
        if "repair" in mode:
            ways.append(
                {"from": failed, "to": "good", "rate": number(mode["repair"]), "work": True}
            )
    return stages, ways


class Named:
    def __init__(self, keys):
        self.keys, self.units = keys, keys["units"]
        self.own = {name: own_diagram(unit) for name, unit in self.units.items()}
        self.members = [(n, i) for n, u in self.units.items() for i in range(u.get("count", 1))]
        self.crews = keys.get("crews", {})
        stages = tuple(next(iter(self.own[unit][0])) for unit, _ in self.members)
        posts = frozenset(m for m in self.members if m[1] < self.posts(m[0]))
        self.states = [(stages, posts, frozenset(), tuple(() for _ in self.crews))]
        self.index, self.moves, self.jumps = {self.states[0]: 0}, [], defaultdict(list)
        self.period, self.instants = self.calendar()
        for source, state in enumerate(self.states):
            for target, rate, fallen, unit in self.ways_out(state):
                self.moves.append((source, self.find(target), rate, fallen, unit))
            for due in set(self.instants.values()):
                self.jumps[due].append(self.find(self.tested(state, due)))

    def find(self, state):
        if state not in self.index:
            self.index[state] = len(self.states)
            self.states.append(state)
        return self.index[state]

    def posts(self, name):
        unit = self.units[name]
        is_plain = unit.get("standby", "hot") == "hot" and not {"runs", "switch"} & set(unit)
        return unit.get("count", 1) if is_plain else unit.get("runs", unit.get("needs", 1))

    def good(self, state, name):
        pairs = zip(self.members, state[0], strict=True)
        return [(m, stage) for m, stage in pairs if m[0] == name and self.own[name][0][stage][0]]

    def unit_is_up(self, state, name):
        enough = len(self.good(state, name)) >= self.units[name].get("needs", 1)
        return enough and name not in state[2]

    def is_called(self, state, name):
        others = self.units[name].get("spare_for")
        others = [others] if isinstance(others, str) else others
        return not others or not all(self.unit_is_up(state, each) for each in others)

    def output(self, state, forced=None):
        """The plant's capacity, or None if it is down."""
        values = {}
        for name, unit in self.units.items():
            all_work = unit.get("standby", "hot") == "hot" and "runs" not in unit
            shares = [
                self.own[name][0][s][1]
                for m, s in self.good(state, name)
                if all_work or m in state[1]
            ]
            share = min(number(unit.get("capacity", 1)) * sum(shares), 1)
            values[name] = share if self.unit_is_up(state, name) else None
        return evaluate(self.keys.get("up") or " and ".join(self.units), values | (forced or {}))

    def has_work(self, member, stage):
        return any(way.get("work") and way["from"] == stage for way in self.own[member[0]][1])

    def served(self, state):
        pairs = zip(self.members, state[0], strict=True)
        alone = [m for m, s in pairs if self.has_work(m, s) and "crew" not in self.units[m[0]]]
        lines = zip(self.crews.values(), state[3], strict=True)
        return alone + [m for crew, line in lines for m in line[: crew.get("repairmen", 1)]]

    def moved(self, state, targets):
        """Some members enter new stages. Also the units in which a spare took over."""
        stages = tuple(targets.get(m, s) for m, s in zip(self.members, state[0], strict=True))
        stage_of, lines, rank = (
            dict(zip(self.members, stages, strict=True)),
            [],
            list(self.units).index,
        )
        for (name, crew), old in zip(self.crews.items(), state[3], strict=True):
            jobs = [m for m in self.members if self.units[m[0]].get("crew") == name]
            jobs = [m for m in jobs if self.has_work(m, stage_of[m])]
            line = [m for m in old if m in jobs] + [m for m in jobs if m not in old]
            begun = len([m for m in old[: crew.get("repairmen", 1)] if m in jobs])
            keep = {"first_come": len(line), "priority": begun}.get(
                crew.get("discipline", "first_come"), 0
            )
            lines.append((*line[:keep], *sorted(line[keep:], key=lambda m: rank(m[0]))))
        posts, took_over = {m for m in state[1] if self.own[m[0]][0][stage_of[m]][0]}, set()
        for name in self.units:
            spares = [(m, s) for m, s in self.good((stages,), name) if m not in posts]
            place = {m: n for line in lines for n, m in enumerate(line)}
            order = list(self.own[name][0]).index
            spares.sort(key=lambda e: (self.has_work(*e), place.get(e[0], 0), order(e[1])))
            free = self.posts(name) - sum(m[0] == name for m in posts)
            if spares[:free] and any(m[0] == name for m in state[1] - posts):
                took_over.add(name)
            posts |= {m for m, _ in spares[:free]}
        return (stages, frozenset(posts), state[2], tuple(lines)), took_over

    def switched(self, before, state, took_over, tried=()):
        for name, unit in self.units.items():
            if "switch" not in unit or name in tried or name in state[2]:
                continue
            is_new = not self.is_called(before, name) and self.good(state, name)
            if self.is_called(state, name) and (name in took_over or is_new):
                works, stuck = number(unit["switch"]), (*state[:2], state[2] | {name}, state[3])
                for each, p in ((state, works), (stuck, 1 - works)):
                    for target, q in self.switched(before, each, took_over, (*tried, name)):
                        yield target, p * q
                return
        yield state, 1

    def ways_out(self, state):
        """Each target and rate, how many members fail, and their unit."""
        is_stopped = self.keys["while_down"] == "stop" and self.output(state) is None
        events, served = {}, self.served(state)
        for member, stage in zip(self.members, state[0], strict=True):
            name = member[0]
            (stages, ways), unit = self.own[name], self.units[name]
            works = unit.get("standby", "hot") == "hot" or (
                member in state[1] and self.is_called(state, name)
            )
            for index, way in enumerate(ways):
                if way["from"] != stage or not way.get("rate"):
                    continue
                if way.get("work") and member not in served:
                    continue
                is_wear = stages[stage][0] and not way.get("work")
                if is_wear and (
                    is_stopped or name in state[2] or works == way.get("waiting", False)
                ):
                    continue
                movers = (
                    tuple(m for m, _ in self.good(state, name)) if way.get("all") else (member,)
                )
                fallen = len(movers) if stages[stage][0] and not stages[way["to"]][0] else 0
                events[movers, index] = way, fallen
        for (movers, _), (way, fallen) in events.items():
            after, took_over = self.moved(state, dict.fromkeys(movers, way["to"]))
            for target, share in self.switched(state, after, took_over):
                yield target, way["rate"] * share, fallen, movers[0][0]
        for name in state[2]:
            mended = (*state[:2], state[2] - {name}, state[3])
            yield mended, number(self.units[name]["switch_repair"]), 0, name

    def calendar(self):
        """The common period, and at each instant in it the tests that are due, in their order."""
        tests = {}
        for name, index in self.members:
            unit = self.units[name]
            for way in (each for each in self.own[name][1] if "test" in each):
                share = Fraction(index + 1, unit.get("count", 1)) if unit.get("stagger") else 1
                tests.setdefault((way["test"], way["test"] * share), []).append(
                    ((name, index), way["from"], way["to"])
                )
        period, instants = math.lcm(*(int(interval) for interval, _ in tests)), defaultdict(tuple)
        for (interval, first), own in tests.items():
            for turn in range(int(period / interval)):
                instants[first + turn * interval] += (tuple(own),)
        return period, dict(sorted(instants.items()))

    def tested(self, state, due):
        for test in due:
            stage_of = dict(zip(self.members, state[0], strict=True))
            state = self.moved(state, {m: to for m, hidden, to in test if stage_of[m] == hidden})[0]
        return state

    def generator(self):
        rates = np.zeros((len(self.states),) * 2)
        for source, target, rate, *_ in self.moves:
            rates[source, target] += rate
            rates[source, source] -= rate
        return rates

    def steps(self, rates):
        """For each stretch of a period: the move over it, its integral, and its closing tests."""
        size, last = len(rates), 0
        for instant, due in self.instants.items():
            block = np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]])
            both = expm(block * float(instant - last))
            yield both[:size, :size], both[:size, size:], np.eye(size)[self.jumps[due]]
            last = instant

    def cycle(self, rates):
        whole, time = np.eye(len(rates)), 0
        for across, within, jump in self.steps(rates):
            whole, time = whole @ across @ jump, time + whole @ within
        return whole, time

    def shares(self):
        rates = self.generator()
        whole, time = self.cycle(rates) if self.instants else (rates + np.eye(len(rates)), None)
        matrix = np.vstack([(whole - np.eye(len(rates))).T, np.ones(len(rates))])
        start = np.linalg.lstsq(matrix, np.eye(len(matrix))[-1], rcond=None)[0]
        return start if time is None else start @ time / self.period

    def measures(self):
        shares, rates = self.shares(), self.generator()
        outputs = [self.output(state) for state in self.states]
        up = np.array([each is not None for each in outputs])
        found = {"availability": shares @ [each or 0 for each in outputs], "failure_frequency": 0}
        found["busy"] = shares @ [bool(self.served(state) or state[2]) for state in self.states]
        for index, name in enumerate(self.crews):
            found[f"busy_{name}"] = shares @ [bool(state[3][index]) for state in self.states]
        found |= {f"failures_{name}": 0 for name in self.units}
        for source, target, rate, fallen, unit in self.moves:
            found[f"failures_{unit}"] += shares[source] * rate * fallen
            found["failure_frequency"] += shares[source] * rate * (up[source] and not up[target])
        if self.instants:
            whole, time = self.cycle(rates * np.outer(up, up))
            left = (np.eye(len(up)) - whole)[np.ix_(up, up)]
            return found | {"mtsf": np.linalg.solve(left, (time @ up)[up])[0]}
        return found | {"mtsf": np.linalg.solve(-rates[np.ix_(up, up)], np.ones(up.sum()))[0]}

    def importance(self, unit):
        """U, U₁, U₀, and the frequency of the plant's failures that the unit sets off."""
        shares = self.shares()
        down = [
            [self.output(state, forced) is None for state in self.states]
            for forced in ({}, {unit: None}, {unit: 1})
        ]
        flows = (
            shares[i] * r for i, j, r, _, u in self.moves if u == unit and down[0][j] > down[0][i]
        )
        return *(shares @ each for each in down), sum(flows)


def evaluate(text, values):
    """An expression of `up`, innermost brackets first. None is down."""
    values = dict(values)

    def gate(least, inputs, is_and=False):
        up = [values[each.strip()] for each in inputs if values[each.strip()] is not None]
        name = f"g{len(values)}"
        values[name] = None if len(up) < least else min(up) if is_and else min(sum(up), 1)
        return name

    def flat(part):
        terms = [term.split(" and ") for term in part.split(" or ")]
        return gate(1, [gate(len(term), term, is_and=True) for term in terms])

    def inner(match):
        if not match[1]:
            return flat(match[2])
        least, *inputs = match[2].split(",")
        return gate(int(least), [flat(each) for each in inputs])

    while "(" in text:
        text = re.sub(r"(at_least)?\(([^()]*)\)", inner, text, count=1)
    return values[flat(text)]
