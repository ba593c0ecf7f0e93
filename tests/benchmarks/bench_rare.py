"""Forced failures: their speed beside plain simulation, and the coverage of their intervals."""

import time

import plant_families as families
from timing import best, check, ratio

import rpgt

MEASURES, SEEDS = ("mtsf", "unavailability", "failure_frequency"), 200


def beside_plain():
    """Both go on until every measure is within a tenth."""
    system = rpgt.k_out_of_n(1, 3, 4e-4, "lognormal(sigma=0.5, mean=10)")
    truth = rpgt.solve(system).unavailability
    options = {"seed": 1, "precision": 0.1, "max_events": 2e10}
    ours, forced = best(lambda: rpgt.simulate(system, rare=True, **options), 3)
    theirs, plain = best(lambda: rpgt.simulate(system, rare=False, **options), 1)
    ratio(f"an unavailability of {truth:.2g} to a tenth, beside plain runs", ours, theirs, 100)
    check("both hold it", truth in forced.unavailability and truth in plain.unavailability)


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
