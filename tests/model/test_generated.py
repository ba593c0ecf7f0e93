import math
from fractions import Fraction

import pytest
from families import birth_death, cold_standby, diagram, priority
from support import close

import rpgt


def measures(system):
    return rpgt.solve(system, exact=True).to_dict()


def keys_of(name):
    system = rpgt.example(name)
    return system, {key: value for key, value in system.graph.graph.items() if key != "initial"}


def test_the_rule_of_geometric_series():
    def rule(state):
        failed_a, failed_b = state
        job = "B" if failed_b else "A" if failed_a else False
        up = failed_a < 2 and not failed_b
        chances = ({"a": "a", "b": "b"} if up else {}) | {
            "A": {"A": "p"},
            "B": {"B": "r"},
            False: {},
        }[job]

        def outcome(events):
            return failed_a + ("a" in events) - ("A" in events), failed_b + ("b" in events) - (
                "B" in events
            )

        return {"up": up, "busy": job}, rpgt.one_step(chances, outcome)

    system, keys = keys_of("geometric_series")
    assert measures(rpgt.explore((0, 0), rule, **keys)) == measures(system)


def test_the_rule_of_inspection_replacement():
    def rule(state):
        a, b = state
        if a == "good":
            if b == "good":
                return {"up": True}, {("inspection", b): "α", (a, "repair"): "β"}
            return {"up": True, "busy": "repair"}, {
                (a, "good"): {"clock": "g"},
                ("inspection", "waiting"): "α",
            }
        minor, done = "p" if b == "good" else "p1", ("good", "good" if b == "good" else "repair")
        moves = {
            "inspection": {("repair", b): f"{minor}*α1", ("preparation", b): f"(1 - {minor})α1"},
            "repair": {done: {"clock": "h1"}},
            "preparation": {("replacement", b): "α2"},
            "replacement": {done: {"clock": "h2", "count": "replacements"}},
        }[a]
        return {"up": b == "good", "busy": a}, moves | (
            {(a, "waiting"): "β"} if b == "good" else {}
        )

    system, keys = keys_of("inspection_replacement")
    grown, laws = (
        rpgt.System(rpgt.explore(("good", "good"), rule, **keys)),
        {"h1": "weibull(0.7, 1)"},
    )
    assert measures(grown) == measures(system)
    assert dict(rpgt.solve(grown.replace(clocks=laws))) == close(
        dict(rpgt.solve(system.replace(clocks=laws)))
    )


def test_bad_rules():
    with pytest.raises(rpgt.ModelError, match="more than 50 states"):
        rpgt.explore(0, lambda n: ({"up": True}, [(n + 1, 1)]), limit=50)
    with pytest.raises(rpgt.ModelError, match="must give"):
        rpgt.explore(0, lambda n: [(1, 1)])
    with pytest.raises(rpgt.ModelError, match="Use a tuple"):
        rpgt.explore(0, lambda n: ({"up": True}, [([1], 1)]))


@pytest.mark.parametrize(("standby", "spare"), [("hot", 3), ("cold", 0), (1, 1)])
@pytest.mark.parametrize("repairmen", [1, 2, 9])
@pytest.mark.parametrize("repair", [5, "exponential(5)", [5] * 4])
def test_like_units(standby, spare, repairmen, repair):
    rises = [3 * min(good, 2) + spare * max(good - 2, 0) for good in (4, 3, 2, 1)]
    expected = birth_death(rises, [5 * min(failed, repairmen) for failed in (1, 2, 3, 4)], 3)
    solution = rpgt.solve(rpgt.k_out_of_n(2, 4, 3, repair, standby=standby, repairmen=repairmen))
    assert (solution.unavailability, solution.mtsf) == close(expected)


def test_any_repair_law():
    made = rpgt.k_out_of_n(1, 3, "λ", "weibull(2, 1)", standby="cold", parameters={"λ": 0.5})
    assert rpgt.solve(made).mtsf == close(rpgt.solve(cold_standby(3, 0.5, "weibull(2, 1)")).mtsf)
    # With a repairman each, units are independent, whatever the law.
    assert measures(rpgt.k_out_of_n(1, 3, 1, "erlang(2, 4)", repairmen=3))[
        "unavailability"
    ] == Fraction(1, 27)


def test_disciplines():
    failures, repairs = [0.1 * (1 + i / 3) for i in range(3)], [1 + 0.05 * i for i in range(3)]
    found = {
        each: rpgt.solve(rpgt.k_out_of_n(1, 3, failures, repairs, discipline=each)).mtbf
        for each in ("preemptive", "priority", "first_come")
    }
    assert found["preemptive"] == close(rpgt.solve(rpgt.System.from_matrix(*priority(3))).mtbf)
    assert len({round(value, 6) for value in found.values()}) == 3
    by_hand = [
        ("", "a", 1),
        ("", "b", 2),
        ("a", "ab", 2),
        ("b", "ba", 1),
        ("a", "", 3),
        ("b", "", 4),
        ("ab", "b", 3),
        ("ba", "a", 4),
    ]
    for discipline in ("first_come", "priority"):
        made = rpgt.k_out_of_n(1, 2, [1, 2], [3, 4], discipline=discipline)
        assert (
            measures(made)["availability"]
            == measures(diagram(by_hand, ["ab", "ba"]))["availability"]
        )
    # Behind the unit in repair, a queue has any order; under priority, only one.
    assert len(rpgt.k_out_of_n(1, 4, [1] * 4, 1)) == sum(math.perm(4, k) for k in range(5))
    assert len(rpgt.k_out_of_n(1, 4, [1] * 4, 1, discipline="priority")) == 1 + 4 * 2**3


def test_an_imperfect_switch():
    made = rpgt.k_out_of_n(1, 2, 1, 4, standby="cold", switch=0.9, switch_repair=2)
    assert rpgt.solve(made).mtsf == close((1 + 0.9 / 5) / (1 - 0.9 * 4 / 5))
    with pytest.raises(rpgt.ModelError, match=r"(?s)must list 2.*1 ≤ k ≤ n.*switch_repair"):
        rpgt.k_out_of_n(3, 2, [1], 1, switch=0.9)
