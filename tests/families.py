"""Families of systems with known answers, shared by the tests and the benchmarks."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

import rpgt

# Unavailability and MTSF, from an independent solver.
REFERENCE = {
    ("priority", 14): (1.46403566816e-4, 7681.93413620),
    ("priority", 17): (1.08204779988e-4, 10390.9729574),
    ("pools", 300): (1.37747187753e-3, 11375.3353694),
    ("pools", 1000): (1.35281582929e-3, 37852.9728452),
}


def diagram(edges, down=(), **attributes):
    """From (source, target, a rate or the transition's keys); down states are busy."""
    graph = nx.MultiDiGraph(**attributes)
    for source, target, keys in edges:
        graph.add_edge(source, target, **(keys if isinstance(keys, dict) else {"rate": keys}))
    for state in graph:
        graph.nodes[state].update(up=state not in down, busy=state in down)
    return graph


def one_unit(life=1, repair=3, **attributes):
    """A number is a rate; anything else is a law."""
    laws = {"life": life, "repair": repair}
    clocks = {name: law for name, law in laws.items() if not isinstance(law, int | float)}
    up, down = ({"clock": name} if name in clocks else law for name, law in laws.items())
    return diagram([(0, 1, up), (1, 0, down)], [1], clocks=clocks, **attributes)


def cold_standby(units, rate, repair, **attributes):
    edges = [(i, i + 1, rate) for i in range(units)]
    edges += [(i + 1, i, {"clock": "g"}) for i in range(units)]
    return diagram(edges, [units], clocks={"g": repair}, **attributes)


def complete(size):
    edges = [(i, j, 1 + (3 * i + j) % 7) for i in range(size) for j in range(size) if i != j]
    return diagram(edges, [size - 1])


def stiff(units, failures, rate):
    edges = [(i, i + 1, (units - i) * rate) for i in range(units)]
    return diagram(edges + [(i + 1, i, 1) for i in range(units)], range(failures, units + 1))


def birth_death(rises, falls, failures):
    """Exact unavailability and MTSF; falls[i] leads from i + 1 to i."""
    weights = [Fraction(1)]
    for rise, fall in zip(rises, falls, strict=True):
        weights.append(weights[-1] * rise / fall)
    mtsf = sum(sum(weights[: i + 1]) / (weights[i] * rises[i]) for i in range(failures))
    return sum(weights[failures:]) / sum(weights), mtsf


def _matrix(parts, size):
    sources, targets, rates = (np.concatenate(each) for each in zip(*parts, strict=True))
    ends = sources.astype(np.int32), targets.astype(np.int32)
    return csr_array((rates, ends), shape=(size, size))


def priority(units):
    """The rates, and which states are up. One repairman mends the lowest failed unit."""
    states, parts = np.arange(2**units), []
    for i in range(units):
        working, lowest = states[states >> i & 1 == 0], states[states & -states == 1 << i]
        parts.append((working, working | 1 << i, np.full(len(working), 0.1 * (1 + i / units))))
        parts.append((lowest, lowest ^ 1 << i, np.full(len(lowest), 1 + 0.05 * i)))
    return _matrix(parts, 2**units), states != states[-1]


def pools(size):
    states = np.arange((size + 1) ** 2)
    first, second = np.divmod(states, size + 1)
    parts = []
    for count, step, rise, fall in ((first, size + 1, 2, 1.0), (second, 1, 3, 1.5)):
        lower = states[count < size]
        parts.append((lower, lower + step, rise * (size - count[lower]) / size))
        parts.append((lower + step, lower, np.full(len(lower), fall)))
    return _matrix(parts, len(states)), first + second < size + math.floor(3 * math.sqrt(size))


def symbolic_priority(units, symbols):
    """With 2 symbols, or with 2 for each unit."""
    few = symbols == 2
    edges = []
    for state in range(2**units):
        for i in range(units):
            if not state >> i & 1:
                edges.append((state, state | 1 << i, f"{i + 1}*l" if few else f"l{i}"))
            elif state & -state == 1 << i:
                edges.append((state, state ^ 1 << i, f"{i + 2}*m" if few else f"m{i}"))
    names = ["l", "m"] if few else [f"{letter}{i}" for letter in "lm" for i in range(units)]
    values = {name: Fraction(1 + index, 7) for index, name in enumerate(names)}
    graph = diagram(edges, [2**units - 1], parameters=values)
    nx.set_node_attributes(graph, False, "busy")
    return graph


def independent(*units):
    """Units in parallel, each a life and a repair of its own; and the exact unavailability."""
    clocks = {
        f"{kind}{i}": law
        for i, unit in enumerate(units)
        for kind, law in zip("lr", unit, strict=True)
    }
    states = list(itertools.product((0, 1), repeat=len(units)))
    edges = [
        (state, (*state[:i], 1 - down, *state[i + 1 :]), {"clock": f"{'lr'[down]}{i}"})
        for state in states
        for i, down in enumerate(state)
    ]
    means = [[rpgt.Law.of(law).mean() for law in unit] for unit in units]
    return diagram(edges, states[-1:], clocks=clocks), math.prod(
        r / (life + r) for life, r in means
    )


def channels_under_test(*units, down=any, **attributes):
    """Each unit is a failure rate and the clock whose test mends it."""
    states, edges = list(itertools.product((0, 1), repeat=len(units))), []
    for state, (i, (rate, _)) in itertools.product(states, enumerate(units)):
        other = (*state[:i], 1 - state[i], *state[i + 1 :])
        edges.append((state, other, {"clock": f"test{i}"} if state[i] else rate))
    clocks = {f"test{i}": clock for i, (_, clock) in enumerate(units)}
    return diagram(edges, [each for each in states if down(each)], clocks=clocks, **attributes)


def grid(size):
    """About `size` states: two pools of units, each with its repairman. Every rate is λ or μ."""
    rows = math.isqrt(size)
    columns, edges = size // rows, []
    for state in range(rows * columns):
        i, j = divmod(state, columns)
        for count, most, step in ((i, rows - 1, columns), (j, columns - 1, 1)):
            if count < most:
                edges += [(state, state + step, f"λ*{2 * (most - count)}/{most}")]
                edges += [(state + step, state, "μ")]
    limit = (rows + columns) // 2 + math.isqrt(rows) - 1
    down = {state for state in range(rows * columns) if sum(divmod(state, columns)) >= limit}
    return diagram(edges, down, parameters={"λ": 1, "μ": 1}, profit="10*availability - 5*λ")
