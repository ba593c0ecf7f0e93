"""The best policy of 10,000 states with three options each, beside `solve` and QuantEcon."""

import dataclasses
import math

import networkx as nx
import numpy as np
from scipy import sparse
from timing import best, check, ratio

import rpgt
from rpgt.model.system import model_of, system_of

SIDE = 100
COSTS = {"wait": 0, "first": 4, "second": 5}


def moves(state, option):
    """Two queues of failed machines, and a repairman who may be hired for either."""
    first, second = state
    found = {(min(first + 1, SIDE - 1), second): 0.1, (first, min(second + 1, SIDE - 1)): 0.15}
    if option != "wait":
        found[(max(first - 1, 0), second) if option == "first" else (first, max(second - 1, 0))] = (
            0.6
        )
    found.pop(state, None)
    return found | {state: round(1 - sum(found.values()), 9)}


def queues():
    graph = nx.MultiDiGraph(
        time="discrete", discount=1 / 19, profit="100*availability - 4*first - 5*second"
    )
    states = [(first, second) for first in range(SIDE) for second in range(SIDE)]
    graph.add_nodes_from((s, {"up": True, "capacity": 1 - sum(s) / (2 * SIDE)}) for s in states)
    for state in states:
        for option in COSTS:
            count = None if option == "wait" else option
            for target, prob in moves(state, option).items():
                graph.add_edge(state, target, prob=prob, choice=option, count=count)
    return rpgt.System(graph), states


def by_quantecon(states):
    from quantecon.markov import DiscreteDP

    pairs = [(state, option) for state in states for option in COSTS]
    entries = [
        (row, SIDE * t[0] + t[1], p)
        for row, pair in enumerate(pairs)
        for t, p in moves(*pair).items()
    ]
    rows, columns, probs = zip(*entries, strict=True)
    matrix = sparse.csr_matrix((probs, (rows, columns)))
    earned = np.array([100 - sum(state) / 2 - COSTS[option] for state, option in pairs])
    owners, options = np.divmod(np.arange(len(pairs)), 3)
    return lambda: DiscreteDP(earned, matrix, 0.95, owners, options).solve("policy_iteration").v[0]


def fresh(system):
    """Checked, but with nothing worked out yet."""
    return system_of(dataclasses.replace(model_of(system, with_choices=True)))


def run():
    system, states = queues()
    for measure in ("profit", "present_value"):
        ours, found = best(lambda m=measure: rpgt.best_policy(fresh(system), m), 2)
        plain, _ = best(lambda f=found: rpgt.solve(fresh(f.system)), 2)
        check(
            f"{measure}: {ours:.3g} s, {ours / plain:.1f} times one solve (target 20)",
            ours <= 20 * plain,
        )
    theirs, value = best(by_quantecon(states), 3)
    ratio("beside DiscreteDP, from its arrays", ours, theirs)
    check("the same present value", math.isclose(found.value, value, rel_tol=1e-9))
