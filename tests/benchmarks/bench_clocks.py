"""Overlapping clocks against the simulation, and one clock through many states."""

import gc
import math
import warnings
from functools import partial

from families import channels_under_test, cold_standby, one_unit
from support import CLOCKS, ROOT, clock_model
from timing import apart, best, check, peak_gigabytes, ratio, side_by_side

import rpgt
from rpgt.regeneration import regions


def peak_memory(name):
    return lambda: rpgt.solve(clock_model(name)) and peak_gigabytes()


def by_quadrature(system):
    """The same kernel with a matrix exponential at every Gauss point."""
    few, regions._FEW_STATES = regions._FEW_STATES, math.inf
    try:
        return rpgt.solve(system)
    finally:
        regions._FEW_STATES = few


def many_clocks():
    bridge = partial(rpgt.load, ROOT / "tests/data/weibull_bridge.yaml")
    ageing = partial(rpgt.k_out_of_n, 2, 3, "weibull(2, 1000)", 0.1, repairmen=3)
    for name, make, target, promise in (("bridge", bridge, 3, 1e-7), ("2 of 3", ageing, 1, 1e-4)):
        (ours, found), (theirs, seen) = side_by_side(
            lambda make=make: rpgt.solve(make()),
            lambda make=make: rpgt.simulate(make(), 1, precision=1e-2),
        )
        ratio(f"{name}, simulate(precision=1e-2)", ours, theirs, target)
        error = max(found.errors.values())
        check(f"error {error:.0e}", error < promise and found.unavailability in seen.unavailability)


def a_scipy_law():
    """Each round has a new shape, so that nothing is known of it."""
    ours, theirs = (iter(range(1, 9)) for _ in range(2))
    laws = (
        lambda: f"scipy.gompertz(c=0.{next(ours)}, scale=500)",
        lambda: f"density(exp(t/500 - 0.{next(theirs)}*exp(t/500)))",
    )
    (by_scipy, _), (by_density, _) = side_by_side(
        *(lambda law=law: rpgt.solve(one_unit(law(), "weibull(2, 9)")) for law in laws), 5
    )
    ratio("scipy.gompertz, the same law by density", by_scipy, by_density, 0.5)


def three_intervals():
    def solved(*intervals):
        graph = channels_under_test(*((1e-5, f"every({each})") for each in intervals * 2))
        return lambda: (rpgt.solve(graph), rpgt.transient(graph, [87600]))

    (three, _), (one, _) = side_by_side(solved(720, 1440, 2160), solved(720, 720, 720), 5)
    ratio("six channels under three intervals, under one", three, one)


def run():
    many_clocks()
    a_scipy_law()
    three_intervals()
    for name in (each for each in CLOCKS if clock_model(each).time == "continuous"):
        ours, _ = best(lambda name=name: rpgt.solve(clock_model(name)), 1)
        with warnings.catch_warnings(action="ignore"):  # it may stop at max_events
            theirs, _ = best(
                lambda name=name: rpgt.simulate(clock_model(name), 1, precision=1e-3), 1
            )
        ratio(f"{name}, simulate(precision=1e-3)", ours, theirs, 30)
    peak = apart(peak_memory, "two_of_four_lognormal")[1]
    check(f"peak memory of the largest: {peak:.2f} GB", peak < 1)
    gc.freeze()  # or the collector would walk all that the other benchmarks have loaded
    ours, found = best(lambda: rpgt.solve(cold_standby(200, 0.9, "weibull(2, 1)")), 2)
    theirs, expected = best(lambda: by_quadrature(cold_standby(200, 0.9, "weibull(2, 1)")), 2)
    ratio("a Weibull repair over 200 states, plain quadrature", ours, theirs, 20)
    worst = max(abs(found.probabilities[i] / p - 1) for i, p in expected.probabilities.items())
    check(f"largest relative difference of a probability {worst:.0e}", worst < 1e-10)
    print(
        "  over 1,000 states: "
        f"{best(lambda: rpgt.solve(cold_standby(1000, 0.9, 'weibull(2, 1)')), 1)[0]:.0f} s"
    )
