"""The decisions, the audit and the simulation against theory, at the scales of a plant.

Failures come at about 1e-5 an hour, repairs take hours, and fixed periods last months.
"""

import math

from families import diagram, one_unit
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import FAULTS, close, few, warns

import rpgt

rates = st.integers(2, 50).map(lambda n: n / 10**6)
hours = st.integers(2, 48)


def parallel(units, rate="λ", **parameters):
    """Each unit has its own repairman, so the unavailability is (λ/(λ + μ))^units."""
    return rpgt.k_out_of_n(1, units, rate, "μ", repairmen=units, parameters=parameters)


def proof_tested(rate, outage):
    """A hidden failure is found by a test, which takes the unit out for a fixed time."""
    edges = [(0, 1, "λ"), (0, 2, {"clock": "t"}), (1, 2, {"clock": "t"}), (2, 0, {"clock": "out"})]
    clocks = {"t": "deterministic(T)", "out": f"deterministic({outage})"}
    return diagram(edges, [1, 2], clocks=clocks, parameters={"λ": rate, "T": 2190})


def down_share(period, rate, outage):
    return 1 + math.expm1(-rate * period) / rate / (period + outage)


@few(3)
@given(rates, hours)
def test_the_best_test_interval(rate, outage):
    best = rpgt.optimize(proof_tested(rate, outage), "availability", {"T": (24, 17520)})
    right = optimize.minimize_scalar(down_share, bounds=(24, 17520), args=(rate, outage))
    assert best.parameters["T"] == close(right.x, 1e-4)


@few(3)
@given(rates, hours)
def test_the_test_intervals_that_meet_a_target(rate, outage):
    best = math.sqrt(2 * outage / rate)
    level = 1.5 * down_share(best, rate, outage)
    right = [
        optimize.brentq(lambda t: down_share(t, rate, outage) - level, *ends)
        for ends in ((1, best), (best, 1e5))
    ]
    found = rpgt.break_even(proof_tested(rate, outage), "T", (1, 1e5), "availability", 1 - level)
    assert found == close(right, 1e-8)


@few(3)
@given(rates, hours, st.integers(5, 7))
def test_decisions_within_rounding_of_one(rate, repair, units):
    first, second = (parallel(units, each, λ=rate, μ=1 / repair) for each in ("λ", f"λ^2/{rate}"))
    stretches = rpgt.compare(first, second, "λ", (rate / 3, 3 * rate), "availability").stretches
    assert stretches == [(rate / 3, close(rate, 1e-9), 1), (close(rate, 1e-9), 3 * rate, 0)]
    assert rpgt.break_even(first, "λ", (rate / 3, 3 * rate), "availability", 1) == []
    # Spending x on the repairs leaves less for the units; λ/μ is least at x = 1/2.
    shared = parallel(units, x=0.9, λ=f"{rate}/(1 - x)", μ=f"x/{repair}")
    shared.graph["profit"] = "1000*availability"
    for measure in ("availability", "profit"):
        assert rpgt.optimize(shared, measure, {"x": (0.1, 0.95)}).parameters["x"] == close(
            0.5, 1e-5
        )


@few(3)
@given(rates, hours)
def test_an_audit_in_as_many_digits_as_it_takes(rate, repair):
    system = rpgt.k_out_of_n(1, 2, "λ", "deterministic(d)", parameters={"λ": rate, "d": repair})
    down = "(d - (1 - exp(-λ*d))/λ)/(d + exp(-λ*d)/(2*λ))"
    assert rpgt.audit(system, f"unavailability = {down}").ok
    assert rpgt.audit(system, f"availability = 1 - {down}").ok
    assert not rpgt.audit(system, f"availability = 1 - 1.000001*{down}").ok
    three = rpgt.k_out_of_n(1, 3, rate / 10, f"deterministic({repair})")
    assert not rpgt.audit(three, "availability = 1").ok
    assert not rpgt.audit(three, {"availability": ["1." + "0" * 20]}).ok


def test_a_typeset_power_of_ten():
    table = {"unavailability": ["1.0×10⁻⁵", "1.1 x 10^-5"]}
    assert [each.ok for each in rpgt.audit(one_unit(1e-5, 1), table).findings] == [True, False]


@few(3)
@given(rates, hours, st.integers(0, 99))
def test_the_simulation_of_a_proof_test(rate, outage, seed):
    result = rpgt.simulate(proof_tested(rate, outage), seed, confidence=0.9999, replications=1000)
    assert down_share(2190, rate, outage) in result.unavailability
    assert result.unavailability.within(0.2)


def test_a_search_steps_round_a_point_without_an_answer():
    system = rpgt.load(FAULTS / "repair_limit.yaml")
    with warns("end at the same instant"):  # the optimum is where the repair ties with its limit
        assert rpgt.optimize(system, "busy", {"A": (1, 12)}).parameters["A"] == close(8, 1e-6)
    assert rpgt.sensitivity(system)["busy"]["B"].derivative == 0
    mended = math.exp(-0.01 * 5)
    level = (1 - mended) / (2 - mended + 0.1 * (1 - mended))
    assert rpgt.break_even(system, "A", (4, 12), "busy", level) == close([5], 1e-9)
    # At 8 the availability jumps below that of the other, with no point at which they are equal.
    other = diagram([(0, 1, 0.02), (1, 0, 1)], [1], parameters={"A": 1})
    stretches = rpgt.compare(system, other, "A", (4, 12), "availability").stretches
    assert stretches == [(4, close(8, 1e-9), 0), (close(8, 1e-9), 12, 1)]


def test_a_range_that_partly_has_no_answer():
    system = diagram([(0, 1, "x"), (1, 0, 1)], [1], parameters={"x": 1})
    with warns("part of the range"):
        assert rpgt.break_even(system, "x", (-0.1, 9), "availability", 0.5) == close([1])
