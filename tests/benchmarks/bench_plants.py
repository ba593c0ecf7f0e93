"""Plants: generating beside `explore`, and solving in parts beside RePyability."""

import math
import time
from functools import partial
from itertools import pairwise

import numpy as np
import plant_families as families
from support import ROOT
from timing import apart, best, check, peak_gigabytes, ratio, side_by_side

import rpgt

PLANTS = ROOT / "tests/data/plants"


def generated(groups, count):
    def work():
        start = time.perf_counter()
        system = families.production_line(groups, count)
        states, generating = len(system.states), time.perf_counter() - start
        return rpgt.solve(system).unavailability, states, generating, peak_gigabytes()

    rpgt.solve(families.production_line(3, 10))  # loads SciPy
    return work


def explored(groups, count):
    rpgt.solve(families.production_line(3, 10))
    return lambda: rpgt.solve(families.production_line_by_rule(groups, count)).unavailability


def generating():
    ours, (value, states, large, memory) = apart(generated, 5, 9, limit=300)
    theirs, expected = apart(explored, 5, 9, limit=300)
    ratio(f"{states:,} states with one crew, beside explore", ours, theirs, 10, limit=300)
    check(
        f"the same unavailability, in {memory:.2f} GB",
        math.isclose(value, expected, rel_tol=1e-8) and memory < 1,
    )
    _, (_, fewer, small, _) = apart(generated, 5, 5, repeats=3)
    growth = (large / states) / (small / fewer)
    check(f"a state costs {growth:.2f} times what it does among {fewer:,}", growth < 1.5)


def _repairable(failure, repair=None, **more):
    import surpyval

    life = surpyval.Exponential.from_params([failure])
    mending = surpyval.Exponential.from_params([repair]) if repair else "instant"
    return {"reliability": life, "repairability": mending, **more}


def _in_series(components, **options):
    from repyability import RepairableRBD

    chain = ["in", *components, "out"]
    return RepairableRBD(list(pairwise(chain)), components, **options)


def their_hipps():
    from repyability import RepairableRBD

    def tested(rate, interval):
        return _repairable(rate, inspection={"interval": interval})

    sensors = {f"sensor{n}": tested(7e-7, 720) for n in range(3)}
    rest = {"line": tested(3.5e-8, 720), "solver": _repairable(1e-6, 0.1)}
    rest |= {f"solenoid{n}": tested(2.6e-6, 1440) for n in range(2)}
    rest |= {f"valve{n}": tested(4.1e-6, 2160) for n in range(2)}
    chain = [*rest, "out"]
    edges = [("in", each) for each in sensors] + [(each, "line") for each in sensors]
    edges += pairwise(chain)
    return RepairableRBD(edges, sensors | rest, k={"line": 2})


def their_refinery(sections):
    """A standby group has no crew of its own, so each is a diagram with one."""
    pairs = (_repairable(rate, 1 / 8, standby={}) for rate in families.refinery_rates(sections))
    return _in_series(
        {n: _in_series({"pair": pair}, repair_crews=1) for n, pair in enumerate(pairs)}
    )


def their_ladder(rungs):
    """Their networks have no repair, so they are given each link's unavailability."""
    from repyability import Network

    links = {name: (*ends, 0.001 / 0.101) for name, ends in families.ladder_links(rungs).items()}
    return Network(links, "a0", f"b{rungs - 1}")


def their_shared_crew():
    rates = [(0.01, 0.2), (0.02, 0.25), (0.015, 0.1), (0.01, 0.125)]
    return _in_series({n: _repairable(*each) for n, each in enumerate(rates)}, repair_crews=2)


def our_shared_crew():
    rates = [(0.01, 0.2), (0.02, 0.25), (0.015, 0.1), (0.01, 0.125)]
    units = {f"u{n}": {"failure": a, "repair": b, "crew": "c"} for n, (a, b) in enumerate(rates)}
    return rpgt.plant(units, crews={"c": {"repairmen": 2}}, while_down="run")


def beside_repyability():
    """Each side builds its model and gives the unavailability."""
    times = np.linspace(1, 87_599, 1000)
    hipps = partial(rpgt.load, PLANTS / "hipps.yaml")
    cases = {
        "hipps at 1,000 times": (
            lambda: rpgt.transient(hipps(), times).unavailability,
            lambda: their_hipps().point_unavailability(times),
            1,
        ),
        "ladder(10)": (
            lambda: rpgt.solve(families.ladder(10)).unavailability,
            lambda: their_ladder(10).ff(),
            1,
        ),
        "refinery(100) with rates": (
            lambda: rpgt.solve(families.refinery(100, "1/8")).unavailability,
            lambda: their_refinery(100).mean_unavailability(),
            1,
        ),
        "hipps in the long run": (
            lambda: rpgt.solve(hipps(), "parts").unavailability,
            lambda: their_hipps().mean_unavailability(),
            0,
        ),
        "four units with two repairmen": (
            lambda: rpgt.solve(our_shared_crew()).unavailability,
            lambda: their_shared_crew().mean_unavailability(),
            0,
        ),
    }
    for label, (ours, theirs, target) in cases.items():
        (our_time, value), (their_time, expected) = side_by_side(ours, theirs, 5)
        ratio(label, our_time, their_time, target)
        difference = np.max(np.abs(value / expected - 1))
        check(f"the same figures, to {difference:.0e}", difference < 1e-6)


def solved(family, size):
    rpgt.solve(getattr(families, family)(3))
    return lambda: (
        rpgt.solve(getattr(families, family)(size), "parts").unavailability,
        peak_gigabytes(),
    )


def growth():
    for family, size in (("refinery", 100), ("ladder", 10)):
        small, _ = apart(solved, family, size, repeats=5)
        large, (_, memory) = apart(solved, family, 10 * size, repeats=3)
        label = f"{family}({10 * size}): {large:.3g} s, {large / small:.1f} times {family}({size})"
        check(f"{label}, in {memory:.2f} GB", large <= 15 * small and memory < 1)


def refusal():
    def refused():
        try:
            return rpgt.solve(families.workshop(25))
        except rpgt.ModelError:
            return None

    seconds, answer = best(refused, 1)
    check(f"workshop(25) is refused in {seconds:.2g} s", answer is None and seconds < 5)


def run():
    generating()
    beside_repyability()
    growth()
    refusal()
