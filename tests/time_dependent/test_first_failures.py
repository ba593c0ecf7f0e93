"""Which failure comes first, what is earned until then, and the uncertainty at a time."""

import math
from fractions import Fraction

import networkx as nx
import pytest
from families import one_unit
from hypothesis import given
from support import any_classes, close, few

import rpgt
from rpgt import testing


def race(**keys):
    """A repair of 2 against two kinds of failure."""
    graph = nx.DiGraph(clocks={"g": "deterministic(2)"}, **keys)
    graph.add_nodes_from([("both", {"up": True}), ("one", {"up": True, "busy": True})])
    graph.add_nodes_from(["worn out", "struck"], up=False)
    graph.add_edge("both", "one", rate=0.1)
    graph.add_edge("both", "struck", rate=0.02)
    graph.add_edge("one", "both", clock="g", count="repairs")
    graph.add_edge("one", "worn out", rate=0.1)
    return graph


def test_causes_and_totals_by_hand():
    life = rpgt.time_to_failure(race(profit="10*availability - 3*busy - repairs - 1"))
    mended = math.exp(-0.2)
    rounds = 1 / (1 - mended * 0.1 / 0.12)
    visits = rounds * 0.1 / 0.12
    busy = visits * (1 - mended) / 0.1
    assert life.causes == close({"struck": rounds * 0.02 / 0.12, "worn out": visits * (1 - mended)})
    profit = 9 * (rounds / 0.12 + busy) - 3 * busy - visits * mended
    assert [life.totals[name] for name in ("visits", "busy", "repairs", "profit")] == close(
        [visits, busy, visits * mended, profit]
    )
    assert "worn out" in str(life)


@any_classes
@few(40)
@given(
    testing.diagrams()
    | testing.discrete_diagrams()
    | testing.general_diagrams(4)
    | testing.semi_markov_diagrams(4)
)
def test_the_causes_sum_to_one(graph):
    life = rpgt.time_to_failure(graph)
    if life.mean < math.inf:
        assert sum(life.causes.values()) == close(1, 1e-9)
        assert life.totals["availability"] + life.totals["unavailability"] == close(life.mean, 1e-9)
    else:
        assert sum(life.causes.values()) < 1


def test_a_failure_that_is_not_certain():
    graph = nx.DiGraph()
    graph.add_nodes_from([(0, {"up": True, "busy": True}), (1, {"up": True}), (2, {"up": False})])
    graph.add_edges_from([(0, 1, {"rate": 3}), (0, 2, {"rate": 1})])
    life = rpgt.time_to_failure(graph, exact=True)
    assert (life.causes, life.totals["busy"], life.totals["availability"]) == (
        {2: Fraction(1, 4)},
        Fraction(1, 4),
        math.inf,
    )


@pytest.mark.parametrize("method", ["bootstrap", "delta"])
def test_the_uncertainty_at_a_time(method):
    """The reliability falls with the rate, so its interval is the image of the rate's."""
    system = one_unit("exponential(λ)", parameters={"λ": 0.01})
    found = rpgt.uncertainty(
        system, {"λ": "lognormal(log(0.01), 0.05)"}, method, draws=400, seed=1, time=30
    ).reliability
    ends = [math.exp(-0.3 * math.exp(side * 1.96 * 0.05)) for side in (1, -1)]
    assert (found.value, found.low, found.high) == close((math.exp(-0.3), *ends), 6e-3)
