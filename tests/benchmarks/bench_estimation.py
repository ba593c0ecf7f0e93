"""Fits beside lifelines, the bootstrap beside a loop, growth, and the coverage of the intervals."""

import tempfile
import tracemalloc
import warnings
from pathlib import Path

import lifelines
import numpy as np
from families import cold_standby, one_unit
from scipy import stats
from timing import best, check, ratio

import rpgt

RANDOM = np.random.default_rng(1)
UNIT = rpgt.System(one_unit("weibull(2, 100)", "weibull(1.5, 3)"))


def fits():
    lives, entry, end = RANDOM.weibull(3, (3, 2000)) * [[80], [30], [90]]
    seen = np.minimum(lives, end) > entry
    times, cut, entry = np.minimum(lives, end)[seen], (end < lives)[seen], entry[seen]
    ours, fit = best(lambda: rpgt.fit(times, "weibull", cut, entry))
    theirs, peer = best(lambda: lifelines.WeibullFitter().fit(times, ~cut, entry=entry))
    ratio("a censored Weibull fit, lifelines", ours, theirs, 1)
    found = [each.value for each in fit.parameters.values()]
    check("the same estimates", np.allclose(found, [peer.rho_, peer.lambda_], rtol=1e-4))


def bootstrap():
    inputs = {
        clock: rpgt.fit(UNIT.law(clock).sample(50, RANDOM), "weibull") for clock in UNIT.clocks
    }

    def loop():
        for _ in range(200):
            found = {
                c: stats.weibull_min.fit(each.law.sample(50, RANDOM), floc=0)
                for c, each in inputs.items()
            }
            rpgt.solve(
                UNIT.replace(clocks={c: rpgt.Weibull(k, s) for c, (k, _, s) in found.items()})
            )

    ours, _ = best(lambda: rpgt.uncertainty(UNIT, inputs, draws=10_000), 3)
    ratio("10,000 bootstrap draws, a loop", ours, 50 * best(loop, 3)[0], 30)
    peaks = []
    for draws in (20_000, 200_000):
        tracemalloc.start()
        found = rpgt.uncertainty(UNIT, inputs, draws=draws)
        peaks.append((tracemalloc.get_traced_memory()[1] - 8 * draws * len(found)) / 1e6)
        tracemalloc.stop()
    check(
        f"beyond the result, {peaks[0]:.0f} MB and at ten times the draws {peaks[1]:.0f} MB",
        peaks[1] < 1.5 * peaks[0],
    )


def logs():
    system = rpgt.System(
        cold_standby(2, "λ", "weibull(k, θ)", parameters={"λ": 0.1, "k": 2, "θ": 3})
    )
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for units in (100, 1000):
            rpgt.simulate(system, 1, log=1000, units=units).save(path := Path(folder, "log.csv"))
            times.append(best(lambda p=path: rpgt.calibrate(system, p), 1)[0])
    check(
        f"a million rows take {times[1]:.1f} s, {times[1] / times[0]:.1f} times a tenth",
        times[1] < 15 * times[0],
    )


def coverage(trials=400):
    for family in ("exponential", "weibull"):
        system = (
            UNIT
            if family == "weibull"
            else rpgt.System(one_unit("exponential(0.01)", "exponential(0.5)"))
        )
        truth = rpgt.solve(system).availability
        for size in (10, 100):
            covered = dict.fromkeys(("bootstrap", "bayes", "delta"), 0)
            for _ in range(trials):
                inputs = {
                    c: rpgt.fit(system.law(c).sample(size, RANDOM), family) for c in system.clocks
                }
                for method in covered:
                    _, low, high = rpgt.uncertainty(
                        system, inputs, method, draws=400, seed=int(RANDOM.integers(10**9))
                    ).availability
                    covered[method] += low <= truth <= high
            shares = ", ".join(f"{name} {100 * n / trials:.0f}%" for name, n in covered.items())
            check(
                f"coverage, {family}, {size} times: {shares}", min(covered.values()) > 0.88 * trials
            )


def run():
    with warnings.catch_warnings(action="ignore"):
        fits()
        bootstrap()
        logs()
        coverage()
