"""Forced failures: their speed beside plain simulation, and the coverage of their intervals."""

import time
import warnings

import plant_families as families
from timing import best, check, ratio

import rpgt

MEASURES, SEEDS = ("mtsf", "unavailability", "failure_frequency"), 200


def beside_plain():
    """The plain runs are stopped early, and their time is scaled by the square of their width."""
    system = rpgt.k_out_of_n(1, 3, 7.85e-4, "lognormal(sigma=0.5, mean=10)")
    truth = rpgt.solve(system).unavailability
    ours, forced = best(lambda: rpgt.simulate(system, 1, rare=True).unavailability, 3)
    with warnings.catch_warnings(action="ignore"):  # they see too few failures for the MTSF
        theirs, plain = best(lambda: rpgt.simulate(system, 1, replications=10**5, rare=False), 1)
    plain = plain.unavailability
    theirs *= ((plain.high - plain.low) / 2 / (0.1 * plain.value)) ** 2
    ratio(f"an unavailability of {truth:.2g} to a tenth, beside plain runs", ours, theirs, 100)
    check(
        "both hold it", truth in forced and truth in plain and forced.within(0.1) and plain.enough
    )


def coverage():
    """Of the 99% intervals. Chance gives fewer than 194 in 200 once in 250 times."""
    for name, system in families.rare_systems().items():
        truth, start = rpgt.solve(system), time.perf_counter()
        results = [rpgt.simulate(system, seed) for seed in range(SEEDS)]
        seconds = (time.perf_counter() - start) / SEEDS
        counts = [sum(truth[n] in r[n] and r[n].within(0.1) for r in results) for n in MEASURES]
        label = f"{name}, {truth.unavailability:.2g}: {counts} of {SEEDS}, {seconds:.2g} s each"
        check(label, min(counts) >= 194)


def run():
    beside_plain()
    coverage()
