"""Overlapping clocks against the simulation, and one clock through many states."""

import gc
import math
import warnings

from families import cold_standby
from support import CLOCKS, clock_model
from timing import apart, best, check, peak_gigabytes, ratio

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


def run():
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
