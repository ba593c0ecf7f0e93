"""Inspections, against closed forms and a loop of `scipy.linalg.expm`."""

import itertools

import numpy as np
import pytest
from families import diagram, one_unit
from scipy import linalg, optimize
from support import refuses, warns

import rpgt

UNIT = diagram([(0, 1, "λ"), (1, 0, "μ")], [1], parameters={"λ": 1, "μ": 1})
SEEN = ([0] * 8 + [1] * 2) * 20 + [0]  # of looks at 0, an eighth go on to 1; of those at 1, half


@pytest.mark.parametrize("gap", [1e-4, 3, 8760])
def test_even_looks_at_one_unit(gap):
    """The two shares that change sum to 1 − exp(−(λ + μ)·gap), and are as λ to μ."""
    log = {"time": gap * np.arange(201), "state": SEEN}
    found = rpgt.calibrate(UNIT, log, observed="inspections")
    total = -np.log(1 - 1 / 8 - 1 / 2) / gap
    assert dict(found.system.parameters) == pytest.approx(
        {"λ": total / 5, "μ": 4 * total / 5}, 1e-8
    )
    height = 140 * np.log(7 / 8) + 20 * np.log(1 / 8) + 40 * np.log(1 / 2)
    assert (found.loglikelihood, found.aic) == pytest.approx((height, 4 - 2 * height))


def test_in_discrete_time():
    edges = [(0, 1, {"prob": "a"}), (1, 0, {"prob": "b"})]
    system = diagram(edges, [1], parameters={"a": 0.5, "b": 0.5}, time="discrete")
    found = rpgt.calibrate(
        system,
        {"time": 5 * np.arange(201), "state": SEEN},
        observed="inspections",
    )
    total = 1 - (3 / 8) ** (1 / 5)
    assert dict(found.system.parameters) == pytest.approx({"a": total / 5, "b": 4 * total / 5})


@pytest.mark.filterwarnings("ignore:.*taken as new entries")
@pytest.mark.parametrize("repair", [2e-3, 0.125])
def test_wear_that_is_inspected_and_breakdowns_that_are_timed(repair):
    """Looks come every few thousand hours, so with the quick repair the chain is stiff."""
    moves = {(0, 1): 4e-4, (1, 0): 2e-4, (1, 2): 3e-4, (2, 0): repair}
    names = {move: f"q{move[0]}{move[1]}" for move in moves}
    names[2, 0] = repair  # looks so far apart cannot show it
    truth = {names[move]: rate for move, rate in moves.items() if move != (2, 0)}
    system = rpgt.System(diagram([(*m, n) for m, n in names.items()], [2], parameters=truth))
    log, random = rpgt.simulate(system, 3, log=250), np.random.default_rng(3)
    looks = np.cumsum(random.uniform(100, 3000, 400))
    breakdowns = log.times[np.array(log.states) == 2]
    looks = np.unique([0, *looks[looks < log.times[-1]], *breakdowns])
    states = np.array(log.states)[np.searchsorted(log.times, looks, "right") - 1]
    kept = (states != 2) | np.isin(looks, breakdowns)
    looks, states = looks[kept], states[kept]
    gaps, pairs = np.diff(looks), list(itertools.pairwise(states))

    def loss(logs):
        rates = np.zeros((3, 3))
        rates[tuple(zip(*moves, strict=True))] = [*np.exp(logs), repair]
        unseen = rates * [1, 1, 0] - np.diag(rates.sum(1))
        rows = linalg.expm(unseen * gaps[:, None, None])[range(len(gaps)), states[:-1]]
        return -sum(
            np.log(row @ rates[:, 2] if j == 2 else row[j])
            for row, (_, j) in zip(rows, pairs, strict=True)
        )

    found = rpgt.calibrate(
        system.replace(dict.fromkeys(truth, 1)),
        {"time": looks, "state": states},
        observed="inspections",
        exact=[2],
    )
    logs = np.log([each.value for each in found.parameters.values()])
    assert found.loglikelihood == pytest.approx(-loss(logs), 1e-10)
    assert np.abs(optimize.approx_fprime(logs, loss, 1e-6)).max() < 1e-3
    assert all(
        each.low < truth[name] * 1.2 and truth[name] < each.high * 1.2
        for name, each in found.parameters.items()
    )


def test_the_intervals_reach_the_measures():
    found = rpgt.calibrate(UNIT, {"time": np.arange(201), "state": SEEN}, observed="inspections")
    delta, drawn = (
        rpgt.uncertainty(UNIT, found, m, draws=500, seed=1) for m in ("delta", "bootstrap")
    )
    assert drawn.availability == pytest.approx(delta.availability, abs=0.02)


def test_what_inspections_cannot_fit():
    log = {"time": [0, 1, 2], "state": [0, 1, 0]}
    with refuses("model of rates"):
        ageing = one_unit("weibull(2, 1)", "exponential(1)")
        rpgt.calibrate(ageing, log | {"state": [*ageing][:1] * 3}, observed="inspections")
    with refuses("row 3: the diagram has no way from 1 to 0"):
        rpgt.calibrate(
            diagram([(0, 1, "λ")], [1], parameters={"λ": 1}), log, observed="inspections"
        )
    with refuses("exact is for inspections"):
        rpgt.calibrate(UNIT, log, exact=1)


def test_breakdowns_alone():
    """With repairs of an instant, 20 breakdowns in 2,000 hours are a rate of 0.01."""
    system = diagram([(0, 1, "λ"), (1, 0, 1e6)], [1], parameters={"λ": 1})
    log = {"time": 100 * np.arange(21), "state": [0] + [1] * 20}
    with warns("row 3: this row and 18 more"), warns("rough"):
        found = rpgt.calibrate(system, log, observed="inspections", exact=1)
    assert found.parameters["λ"].value == pytest.approx(0.01)
