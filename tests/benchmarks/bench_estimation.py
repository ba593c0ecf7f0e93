"""Fits beside lifelines, the bootstrap beside a loop, growth, and the coverage of the intervals."""

import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
from families import cold_standby, diagram, one_unit
from scipy import linalg, stats
from timing import best, check, ratio, side_by_side

import rpgt

ROOT = Path(__file__).parents[2]
RELEASE = "ec1f2d0"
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


def intervals_and_counts():
    lives, looks = 80 * RANDOM.weibull(3, 2000), RANDOM.uniform(2, 20, 2000)
    lower = np.floor(lives / looks) * looks
    upper = np.where(lower > 90, np.inf, lower + looks)
    times, counts = np.unique(np.minimum(lives, 90).round(1), return_counts=True)
    cases = {
        "2,000 intervals": (
            lambda: rpgt.fit(lower, "weibull", upper=upper),
            lambda: lifelines.WeibullFitter().fit_interval_censoring(lower + 1e-9, upper),
        ),
        "counts": (
            lambda: rpgt.fit(times, "weibull", times == 90, counts=counts),
            lambda: lifelines.WeibullFitter().fit(times, times < 90, weights=counts),
        ),
    }
    for name, works in cases.items():
        (ours, fit), (theirs, peer) = side_by_side(*works, repeats=2)
        ratio(f"a Weibull fit of {name}, lifelines", ours, theirs, 1)
        found = [each.value for each in fit.parameters.values()]
        check("the same estimates", np.allclose(found, [peer.rho_, peer.lambda_], rtol=1e-4))


def transplants():
    """The file that RPGT_CAV names (cav of the R package msm), or a simulated study like it."""
    if path := os.environ.get("RPGT_CAV"):
        return pd.read_csv(path).set_axis(["unit", "time", "state"], axis=1)
    rates = [[0, 0.128, 0, 0.042], [0.225, 0, 0.343, 0.04], [0, 0.131, 0, 0.306]]
    rows = []
    for unit in range(622):
        looks = np.cumsum(np.append(0, RANDOM.uniform(0.9, 2.2, RANDOM.integers(1, 10))))
        now, state = 0.0, 0
        while state < 3 and now <= looks[-1]:
            own = np.array(rates[state])
            until = now + RANDOM.exponential(1 / own.sum())
            rows += [(unit, look, state + 1) for look in looks if now <= look < until]
            now, state = until, RANDOM.choice(4, p=own / own.sum())
        rows += [(unit, now, 4)] if state == 3 and now <= looks[-1] else []
    return pd.DataFrame(rows, columns=["unit", "time", "state"])


def inspections():
    moves = [(1, 2), (2, 1), (2, 3), (3, 2), (1, 4), (2, 4), (3, 4)]
    names = [f"q{i}{j}" for i, j in moves]
    edges = [(*move, name) for move, name in zip(moves, names, strict=True)]
    system, log = diagram(edges, [4], parameters=dict.fromkeys(names, 1)), transplants()

    def fit():
        return rpgt.calibrate(system, log, observed="inspections", exact=4)

    generator, rows = np.zeros((5, 5)), list(log.itertuples(index=False))
    for (i, j), each in zip(moves, fit().parameters.values(), strict=True):
        generator[i, j] = each.value
    generator -= np.diag(generator.sum(1))

    def loop():
        total = 0
        for before, after in itertools.pairwise(rows):
            if before.unit == after.unit:
                found = linalg.expm(generator[1:, 1:] * (after.time - before.time))[
                    before.state - 1
                ]
                total += np.log(
                    found @ generator[1:, 4] if after.state == 4 else found[after.state - 1]
                )
        return total

    (ours, found), (theirs, height) = side_by_side(fit, loop)
    ratio(f"{len(rows):,} inspections, 30 likelihoods by expm", ours, 30 * theirs, 1)
    check("the same likelihood", abs(found.loglikelihood - height) < 1e-8)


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
        rpgt.save(system, Path(folder, "model.yaml"))
        packed = subprocess.check_output(["git", "archive", RELEASE, "rpgt"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")

        def command(source):
            arguments = ["-m", "rpgt", "calibrate", Path(folder, "model.yaml"), path]
            return lambda: subprocess.check_output([sys.executable, *arguments], cwd=source)

        (ours, _), (theirs, _) = side_by_side(command(ROOT), command(folder), rounds=2)
    ratio(f"the command on a million rows, commit {RELEASE}", ours, theirs, 2)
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


def coverage_of_a_chosen_law(trials=400):
    """40 units, of which 80% are expected to outlive the test. `fit` chooses the law."""
    for text in ("weibull(1.5, 1000)", "weibull(0.7, 1000)", "lognormal(7, 1)"):
        law = rpgt.Law.of(text)
        system, end = (
            rpgt.System(one_unit(text, "exponential(0.1)")),
            np.quantile(law.sample(10**6, 0), 0.2),
        )
        covered = dict.fromkeys(("bootstrap", "bayes", "delta"), 0)
        for _ in range(trials):
            while ((lives := law.sample(40, RANDOM)) < end).sum() < 2:
                pass
            inputs = {"life": rpgt.fit(np.minimum(lives, end), censored=lives >= end)}
            for method in covered:
                seed = int(RANDOM.integers(10**9))
                _, low, high = rpgt.uncertainty(system, inputs, method, draws=400, seed=seed).mtsf
                covered[method] += low <= law.mean() <= high
        shares = ", ".join(f"{name} {100 * n / trials:.0f}%" for name, n in covered.items())
        check(f"coverage, {text}, law chosen: {shares}", covered["bootstrap"] >= 0.9 * trials)


def run():
    with warnings.catch_warnings(action="ignore"):
        fits()
        intervals_and_counts()
        inspections()
        bootstrap()
        logs()
        coverage()
        coverage_of_a_chosen_law()
