"""Curves over time, beside `scipy.linalg.expm` on the exponential model of the same size."""

from functools import partial

import numpy as np
from families import cold_standby, diagram
from scipy import linalg
from timing import best, check, ratio, side_by_side

import rpgt

TIMES = np.linspace(0.1, 100, 1000)


def by_expm(units, times):
    rates = np.diag([0.9] * units, 1) + np.diag([1.0] * units, -1)
    rates -= np.diag(rates.sum(1))
    return np.array([linalg.expm(rates * time)[0, :-1].sum() for time in times])


def run():
    for units, times in ((10, TIMES), (50, TIMES), (999, TIMES[249::250])):
        theirs, expected = best(lambda u=units, t=times: by_expm(u, t), 3)
        laws = ["exponential(1)", "deterministic(1)", "uniform(0.5, 1.5)"]
        for law in laws if units < 100 else laws[:1]:
            system = rpgt.System(cold_standby(units, 0.9, law))
            (ours, curves), (one, _) = side_by_side(
                partial(rpgt.transient, system, times), partial(rpgt.transient, system, [100]), 9
            )
            remark = f"{len(times)} times cost {ours / one:.1f} of one"
            ratio(f"{units} units, {law}", ours, theirs, remark=remark)
            if law == laws[0]:
                check("the same curve", np.allclose(curves.availability, expected, rtol=1e-9))
            else:
                check("at most twice the cost of one time", ours <= 2 * one)
    calendar()
    running_hours()


def running_hours():
    """An overhaul after 8,760 running hours, over thirty years."""
    edges = [(0, 1, 1e-4), (1, 0, {"clock": "repair"})]
    edges += [(0, 2, {"clock": "year"}), (2, 0, {"clock": "work"})]
    clocks = {"year": "deterministic(8760)", "work": "deterministic(48)", "repair": "weibull(2, 9)"}
    graph, times = diagram(edges, [1, 2], clocks=clocks), 2628 * TIMES
    graph.nodes[1]["paused"] = "year"
    (ours, curves), (theirs, _) = side_by_side(
        partial(rpgt.transient, graph, times),
        partial(rpgt.simulate, graph, 1, times=times, replications=10**5),
        2,
    )
    remark = f"error {curves.errors['unavailability'].max():.0e}"
    ratio("running hours, beside 100,000 replications", ours, theirs, remark=remark)


def calendar():
    """An ageing unit with hidden failures and monthly tests, over ten years."""
    edges = [(0, 1, {"clock": "life"}), (0, 2, 2e-5), (2, 0, {"clock": "repair"})]
    edges += [(state, target, {"clock": "test"}) for state, target in ((0, 0), (1, 2), (2, 2))]
    clocks = {
        "test": "deterministic(720)",
        "life": "weibull(2.5, 4e4)",
        "repair": "lognormal(2, 0.8)",
    }
    system, times = rpgt.System(diagram(edges, [1, 2], clocks=clocks)), 876 * TIMES
    (ours, curves), (theirs, simulated) = side_by_side(
        partial(rpgt.transient, system, times),
        partial(rpgt.simulate, system, 1, times=times, replications=10**5, confidence=0.99999),
        2,
    )
    seen = simulated["unavailability"]
    error, width = curves.errors["unavailability"].max(), (seen.high - seen.value).max()
    remark = f"error {error:.0e}, theirs {width:.0e}"
    ratio("monthly tests, beside 100,000 replications", ours, theirs, remark=remark)
    inside = (seen.low <= curves.unavailability) & (curves.unavailability <= seen.high)
    check("within the simulation's intervals", inside.all())
