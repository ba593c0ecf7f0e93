"""`optimize` over whole numbers and sets, against trying them all by formula."""

import itertools
import json
import math

import numpy as np
import pytest
from families import one_unit
from scipy import optimize
from support import cli, close, refuses

import rpgt


def down(count, repairmen, failure=0.1):
    weights = np.cumprod([1, *(failure / min(k + 1, repairmen) for k in range(count))])
    return weights[-1] / weights.sum()


def spares(**unit):
    keys = {"count": "n", "standby": "cold", "failure": 0.1, "repair": 1, "crew": "c"} | unit
    return rpgt.plant(
        {"pump": keys},
        crews={"c": {"repairmen": "r"}},
        parameters={"n": 2, "r": 1},
        measures={"cost": "10*n + 7*r"},
        while_down="stop",
    )


def test_the_cheapest_spares_and_repairmen_that_reach_an_availability():
    best = rpgt.optimize(
        spares(),
        "cost",
        {"n": range(1, 7), "r": {1, 2, 3}},
        True,
        constraints="availability >= 0.99998",
    )
    allowed = [each for each in itertools.product(range(1, 7), (1, 2, 3)) if down(*each) <= 2e-5]
    allowed.sort(key=lambda each: 10 * each[0] + 7 * each[1])
    assert [tuple(each.parameters.values()) for each in (best, *best.runners_up)] == allowed[:6]
    assert (best.proven, len(best.candidates), type(best.parameters["n"])) == (True, 18, int)
    assert "proven the best" in str(best)
    drawn = sorted(x for each in best.plot().collections for x, _ in each.get_offsets())
    assert drawn == close(sorted(1 - down(n, r) for n in range(1, 7) for r in (1, 2, 3)))
    with refuses("no point within the bounds meets"):
        rpgt.optimize(
            spares(), "cost", {"n": range(1, 3)}, True, constraints="availability >= 0.99998"
        )


def test_bounds_on_a_count_mean_its_whole_numbers_and_odd_ones_are_named():
    best = rpgt.optimize(spares(needs=2), "cost", {"n": (1, 4)}, True)
    assert (best.parameters, best.proven) == ({"n": 2}, True)
    assert "1 of them had no answer" in str(best)


def test_a_count_beside_a_test_interval():
    unit = {"count": "n", "failure": 1e-4, "test": "T"}
    system = rpgt.plant(
        {"valve": unit},
        parameters={"n": 1, "T": 100},
        measures={"cost": "n + 500*n/T"},
        while_down="run",
    )

    def longest(count):
        def excess(interval):
            terms = (
                (-1) ** k
                * math.comb(count, k)
                * -math.expm1(-k * 1e-4 * interval)
                / (k * 1e-4 * interval)
                for k in range(1, count + 1)
            )
            return 1 + sum(terms) - 1e-3

        return optimize.brentq(excess, 10, 8760)

    best = rpgt.optimize(
        system,
        "cost",
        {"n": {1, 2, 3}, "T": (10, 8760)},
        True,
        constraints="unavailability <= 1e-3",
    )
    count = min((1, 2, 3), key=lambda n: n + 500 * n / longest(n))
    assert best.parameters == {"n": count, "T": close(longest(count), 1e-6)}
    assert (best.proven, len(best.runners_up)) == (False, 2)


def test_too_many_combinations_are_searched():
    system = one_unit(
        "exponential(a/100)",
        parameters={"a": 1, "b": 1},
        profit="availability - (a - 37)^2 - (b - 81)^2",
    )
    best = rpgt.optimize(system, "profit", {"a": range(1, 200), "b": range(1, 200)})
    assert (best.parameters, best.proven) == ({"a": 37, "b": 81}, False)
    assert "not proven" in str(best)
    assert (
        sum(abs(best.runners_up[0].parameters[name] - best.parameters[name]) for name in "ab") == 1
    )


@pytest.mark.parametrize(("text", "expected"), [("n=1,2,3,4", 3), ("n=2,4", 4), ("n=1:4", 3)])
def test_the_command(text, expected, tmp_path):
    rpgt.save(spares(), tmp_path / "p.yaml")
    shown = cli(
        "optimize",
        tmp_path / "p.yaml",
        text,
        "-m",
        "cost",
        "--minimize",
        "--constraint",
        "availability >= 0.999",
        "--json",
        "--plot",
        tmp_path / "c.svg",
    )
    assert json.loads(shown.stdout)["parameters"] == {"n": expected}


@pytest.mark.parametrize(
    ("constraint", "count"), [("n > 3", 4), ("n >= 3", 3), ("3 < n < 5", 4), ("cost > 27", 3)]
)
def test_a_strict_constraint_leaves_out_its_edge(constraint, count):
    best = rpgt.optimize(spares(), "cost", {"n": range(1, 7)}, True, constraints=constraint)
    assert best.parameters == {"n": count}


def test_a_constraint_out_of_reach_says_what_was_reached():
    with refuses(f"availability is from {1 - down(1, 1):.10g} to {1 - down(2, 1):.10g}"):
        rpgt.optimize(spares(), "cost", {"n": range(1, 3)}, constraints="availability >= 99")


def test_a_count_has_no_break_even_point():
    with refuses("n is a whole number.*sweep"):
        rpgt.break_even(spares(), "n", (1, 9), "availability", 0.999)


@pytest.mark.slow
def test_an_interval_that_leaves_the_other_calendar_is_to_be_listed():
    units = {"v": {"count": 2, "failure": 1e-4, "test": "T"}, "w": {"failure": 1e-5, "test": 720}}
    system = rpgt.plant(units, parameters={"T": 1440}, while_down="run")
    with refuses("T falls out of step with the other calendars. List its values"):
        rpgt.optimize(system, "availability", {"T": (100, 5000)})
