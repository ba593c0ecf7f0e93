"""Events a second of the simulation from the units, beside RePyability's two simulations."""

import math
from itertools import product

import plant_families as families
from timing import best, check, ratio

import rpgt

PAIRS = 25


def their_workshop():
    import surpyval
    from repyability import RepairableRBD

    components, cycles = {}, 0.0
    for index in range(2 * PAIRS):
        life, repair = 1000 * (1 + index / PAIRS), 8 + index % 5
        components[index] = {
            "reliability": surpyval.Weibull.from_params([life / math.gamma(1 + 1 / 1.5), 1.5]),
            "repairability": surpyval.LogNormal.from_params([math.log(repair) - 0.125, 0.5]),
        }
        cycles += 1 / (life + repair)
    columns = [["in"], *([2 * pair, 2 * pair + 1] for pair in range(PAIRS)), ["out"]]
    edges = [edge for n in range(PAIRS + 1) for edge in product(columns[n], columns[n + 1])]
    return RepairableRBD(edges, components, repair_crews=3), 2 * cycles


def run():
    """Their events are not counted, so they are taken as two for each cycle with no wait."""
    system, (theirs, pace), hours = families.workshop(PAIRS), their_workshop(), 2e5
    ours, result = best(lambda: rpgt.simulate(system, 1), 3)
    for engine, runs, target in (("python", 5, 20), ("numba", 500, 1)):
        seconds, found = best(
            lambda engine=engine, runs=runs: theirs.availability(
                hours, mc_samples=runs, seed=1, engine=engine
            ),
            3,
        )
        label = f"a million events of workshop({PAIRS}), beside RePyability's {engine}"
        ratio(label, 1e6 * ours / result.events, 1e6 * seconds / (runs * hours * pace), target)
    down = 1 - found.system_uptime / (runs * hours)
    check(
        f"an unavailability of {result.unavailability.value:.4g} against {down:.4g}",
        math.isclose(down, result.unavailability.value, rel_tol=0.05),
    )
