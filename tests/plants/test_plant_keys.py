"""Single keys against formulas, every call on a plant, and bad input."""

import math

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.stats
import sympy
from plant_families import production_line, production_line_by_rule, workshop
from support import any_classes, cli, close, refuses, warns, written

import rpgt

PUMP = {"failure": 0.1, "repair": 1}


def plant(units, while_down="run", **keys):
    return rpgt.plant(units, while_down=while_down, **keys)


def pumps(**keys):
    unit = {"count": "n", "failure": "λ", "repair": "μ", "crew": "shop"}
    parameters = {"n": 2, "r": 1, "λ": 0.1, "μ": 2}
    return plant({"pump": unit}, crews={"shop": {"repairmen": "r"}}, parameters=parameters, **keys)


def all_down(n, r, failure=0.1, repair=2):
    """The machine-repair queue, by its product form."""
    weights = np.cumprod([1, *((n - k) * failure / (min(k + 1, r) * repair) for k in range(n))])
    return weights[-1] / weights.sum()


def test_stop_pauses_the_ages():
    """Barlow and Proschan: in series, A = 1/(1 + Σ repair/life) under any laws."""
    units = {
        "a": {"failure": "weibull(shape=2, mean=50)", "repair": "deterministic(2)"},
        "b": {"failure": 0.01, "repair": "uniform(2, 6)"},
    }
    assert rpgt.solve(plant(units, "stop")).availability == close(1 / 1.08, 1e-7)
    assert rpgt.solve(plant(units, "run")).availability == close(1 / 1.04**2, 1e-10)


@pytest.mark.parametrize("discipline", ["preemptive", "preemptive_resume"])
def test_an_interrupted_repair(discipline):
    """The first unit does not feel the second, whose repair it lengthens as Gaver found."""
    units = {
        "a": PUMP | {"crew": "c"},
        "b": {"failure": 0.2, "repair": "deterministic(3)", "crew": "c"},
    }
    solution = rpgt.solve(plant(units, crews={"c": {"discipline": discipline}}))
    completion = 3 * 1.1 if "resume" in discipline else math.expm1(0.3) * (10 + 1)
    waiting = 0.1 / (0.1 + 1 + 0.2)  # that a is down when b fails, times its mean repair
    assert (solution.failures_a, solution.failures_b) == close(
        (1 / 11, 1 / (5 + waiting + completion)), 1e-8
    )


@any_classes
def test_a_copy_that_changes_hands_starts_anew():
    """Each member in its turn has a whole life, also when a shock ends the other's early."""
    modes = {"worn": {"failure": "deterministic(2)"}, "shock": {"failure": 1}}
    system = plant({"u": {"count": 3, "standby": "cold", "modes": modes}})
    assert rpgt.solve(system).mtsf == close(3 * -math.expm1(-2), 1e-10)


def test_a_common_cause_counts_each_member_in_every_solver():
    unit = {"count": 3, "failure": 0.1, "common_cause": 1, "repair": "uniform(1, 3)", "crew": "c"}
    system = plant({"u": unit | {"needs": 3}}, "stop", crews={"c": {}})
    expected = 3 / (10 + 3 * 2)
    for method in ("paths", "elimination", "linear"):
        assert rpgt.solve(system, method).failures_u == close(expected, 1e-10)
    assert expected in rpgt.simulate(rpgt.System(system.graph), 1, replications=300).failures_u
    assert rpgt.transient(system, [0.5]).failures_u[0] == close(3 * -math.expm1(-0.05), 1e-8)
    assert float(rpgt.closed_form(system, measures="failures_u").failures_u) == close(expected)


def test_a_digraph_as_a_members_own_diagram():
    own = nx.DiGraph(clocks={"g": "weibull(shape=2, mean=m)"}, parameters={"m": 2}, colour="red")
    own.add_node("new", up=True)
    own.add_node("worn", up=True, tags="ageing")
    own.add_node("broken", up=False)
    own.add_edge("new", "worn", rate=0.1)
    own.add_edge("worn", "broken", rate=0.25, count="breaks")
    own.add_edge("broken", "new", clock="g", work=True)
    for unit in (own, {"diagram": own}):
        solution = rpgt.solve(plant({"belt": unit}))
        assert (solution.ageing, solution.breaks, solution.busy) == close(
            (4 / 16, 1 / 16, 2 / 16), 1e-10
        )


def test_each_member_draws_its_own_branch_at_a_calendar():
    """A test that finds a failure with probability p is as one at geometric times."""
    states = {"good": {"up": True}, "hidden": {"up": False}}
    ways = [("good", "hidden", {"rate": 0.01}), ("hidden", "good", {"clock": "t", "prob": 0.6})]
    ways.append(("hidden", "hidden", {"clock": "t", "prob": 0.4}))
    unit = {"states": states, "transitions": [{"from": i, "to": j} | keys for i, j, keys in ways]}
    system = plant({"u": unit | {"count": 2, "needs": 2}}, clocks={"t": "every(10)"})
    good = 0.6 / (1 - 0.4 * math.exp(-0.1))  # just after a test
    assert rpgt.solve(system).availability == close(good**2 * -math.expm1(-0.2) / 0.2, 1e-10)


def test_a_sweep_over_counts_and_repairmen():
    found = rpgt.sweep(pumps(), {"n": [1, 2, 4], "r": [1, 2], "λ": [0.1, 0.3]}).unavailability
    assert found == close(
        np.array([[[all_down(n, r, x) for x in (0.1, 0.3)] for r in (1, 2)] for n in (1, 2, 4)])
    )
    late = rpgt.sweep(pumps(), {"n": [1, 3]}, times=[1000]).unavailability
    assert late[:, 0] == close([all_down(1, 1), all_down(3, 1)], 1e-9)
    with refuses(r"count: n must be a whole number, 1 or more, not 1.5 \(at n = 1.5"):
        rpgt.sweep(pumps(), {"n": [1, 1.5]})


def test_the_sensitivity_to_a_count_is_the_change_with_one_more():
    result = rpgt.sensitivity(pumps(profit="availability - n/100"))
    slope = (all_down(2, 1, 0.1 + 1e-6) - all_down(2, 1, 0.1 - 1e-6)) / 2e-6
    found = result.derivatives["unavailability"]
    assert (found["n"], found["r"], found["λ"]) == close(
        (all_down(3, 1) - all_down(2, 1), all_down(2, 2) - all_down(2, 1), slope), 1e-8
    )
    assert result.derivatives["profit"]["n"] == close(-found["n"] - 0.01)
    assert "For n, r it is the change with one more" in str(result)


def test_an_uncertain_count():
    interval = rpgt.uncertainty(
        pumps(), {"n": scipy.stats.randint(1, 4)}, draws=200, seed=1
    ).unavailability
    assert (interval.low, interval.high) == close((all_down(3, 1), all_down(1, 1)))


def test_formulas_keep_the_rates_and_fix_the_count():
    failure, repair = sympy.symbols("λ μ")
    formulas = rpgt.closed_form(pumps(profit="n*λ"))
    assert sympy.simplify(formulas.mtsf - (3 * failure + repair) / (2 * failure**2)) == 0
    assert formulas.profit == 2 * failure


def test_capacities_are_compared_anew_at_each_point():
    system = plant({"pan": PUMP | {"count": 2, "capacity": "c"}}, parameters={"c": 0.3})
    shares = scipy.stats.binom.pmf([1, 2], 2, 1 / 1.1)
    found = rpgt.sweep(system, {"c": [0.3, 0.8]}).availability
    assert found == close([shares @ [0.3, 0.6], shares @ [0.8, 1]])
    assert rpgt.solve(system.replace({"c": 0.8})).availability == close(found[1])
    single = plant({"pan": PUMP | {"capacity": "c"}}, parameters={"c": 0.3})
    assert rpgt.closed_form(single).availability == 10 * sympy.Symbol("c") / 11


def test_a_fit_goes_to_a_unit(tmp_path):
    times = [3.1, 4.4, 5.2, 6.0, 7.9, 9.5, 12.3, 15.8]
    fit = rpgt.fit(times, "exponential")
    expected = np.mean(times) / (10 + np.mean(times))
    assert rpgt.solve(plant({"u": PUMP | {"repair": fit}})).unavailability == close(expected, 1e-9)
    assert rpgt.uncertainty(
        plant({"u": PUMP}), {"u.repair": fit}, seed=1
    ).unavailability.value == close(expected, 1e-9)
    rpgt.save(plant({"u": PUMP}), tmp_path / "p.yaml")
    records = written(tmp_path, "repairs.csv", "hours\n" + "\n".join(map(str, times)))
    assert (
        "u.repair"
        in cli(
            "uncertainty", tmp_path / "p.yaml", "--fit", f"u.repair={records}", "--draws", 100
        ).stdout
    )
    assert (
        "0.5\n" in cli("solve", tmp_path / "p.yaml", "--clock", "u.repair=deterministic(10)").stdout
    )


def test_a_large_plant_in_arrays_is_the_same_as_by_a_rule():
    system, by_rule = production_line(3, 10), rpgt.solve(production_line_by_rule(3, 10))
    assert len(system.states) == 11**3
    solution = rpgt.solve(system)
    assert {name: solution[name] for name in by_rule} == close(by_rule.to_dict(), 1e-9)


def test_arrays_have_every_measure_of_a_plant():
    unit = {
        "count": 10,
        "needs": 2,
        "capacity": 0.12,
        "failure": 0.1,
        "common_cause": 0.1,
        "repair": 1,
        "crew": "c",
    }
    system = plant(
        dict.fromkeys("abc", unit),
        "stop",
        crews={"c": {"discipline": "preemptive"}},
        profit="busy_c - failures_b",
    )
    diagram = rpgt.System(system.graph)
    assert rpgt.solve(system).to_dict() == close(rpgt.solve(diagram).to_dict(), 1e-9)
    curves, expected = rpgt.transient(system, [3]), rpgt.transient(diagram, [3])
    assert {name: curves[name][0] for name in expected} == close(
        {n: x[0] for n, x in expected.items()}, 1e-9
    )


def test_one_ageing_unit_has_two_states():
    graph = rpgt.k_out_of_n(1, 1, "weibull(2, 1000)", 0.1)
    assert (len(graph), rpgt.solve(graph).unavailability) == (
        2,
        close(10 / (10 + 1000 * math.gamma(1.5)), 1e-10),
    )


def test_too_many_states_are_refused_with_the_cause():
    with refuses(r"10\^4\d states.*order in which the jobs wait for crew shop.*rpgt.simulate"):
        rpgt.solve(workshop(25))
    with refuses("20 members each have their own clock"):
        rpgt.k_out_of_n(17, 20, 1e-5, "deterministic(6.5)", repairmen=20)
    with refuses("the 40 units, whose conditions multiply"):
        rpgt.solve(plant({f"u{n}": PUMP | {"count": 2} for n in range(40)}, "stop"))


def test_a_long_series_that_stops_is_small():
    system = plant({f"u{n}": PUMP for n in range(300)}, "stop")
    assert (len(system.states), rpgt.solve(system).availability) == (301, close(1 / 31))


A, AB = {"a": PUMP}, {"a": PUMP, "b": PUMP}
NET = {"from": "s", "to": "t"}


@pytest.mark.parametrize(
    ("units", "keys", "message"),
    [
        ({"pump": PUMP}, {"up": "pumps"}, "up: unknown unit or block 'pumps'. Did you mean 'pump'"),
        (AB, {"up": "a"}, "up never mentions unit b"),
        (A, {"up": "x", "blocks": {"x": "a and y", "y": "x"}}, "in a circle: x → y → x"),
        (A, {"blocks": {"x": "a"}}, "say when the plant is up"),
        (AB, {"up": "a or (b"}, "it ends too soon"),
        (AB, {"up": "a & b"}, "Join names by and, or"),
        (AB, {"up": "at_least(3, a, b)"}, "only 2 to choose from"),
        (
            AB,
            {"up": "x", "blocks": {"x": NET | {"links": {"a": ["s", "m"], "b": ["n", "t"]}}}},
            "no path",
        ),
        (
            AB,
            {"up": "x", "blocks": {"x": NET | {"links": {"a": ["s", "t"], "b": ["s", "T"]}}}},
            "'T'.*misspelt",
        ),
        ({"a": PUMP | {"count": 2, "needs": 3}}, {}, "needs 3 members, but its count is 2"),
        ({"a": PUMP | {"count": 3, "needs": 2, "runs": 1}}, {}, "runs must be from needs to count"),
        ({"a": PUMP | {"count": 0}}, {}, "count: it must be a whole number"),
        ({"a": PUMP | {"count": 10**9}}, {}, "past the limit"),
        ({"a": PUMP | {"count": 2, "standby": "cold", "test": 9}}, {}, "only for hot members"),
        ({"a": PUMP | {"test": 0}}, {}, "unit a, test: delay must be positive"),
        ({"a": PUMP | {"test": "g"}}, {"clocks": {"g": "uniform(1, 2)"}}, r"g: every\(uniform"),
        (A, {"crews": {"fitter": {}}}, "crew fitter: it has no unit"),
        ({"a": PUMP | {"crew": "fiter"}}, {"crews": {"fitter": {}}}, "Did you mean 'fitter'"),
        (A, {"while_down": None}, "while_down: stop.*while_down: run"),
        (A, {"time": "discrete"}, "a plant takes no time"),
        ({"a": {"repair": 1}}, {}, "it needs a failure"),
        ({"a": {"mtbf": 500}}, {}, "failure: 1/500"),
        ({"a": PUMP | {"failure": "λ"}}, {}, "unit a, failure: unknown parameter 'λ'"),
        ({"a": PUMP | {"repair": "weibull(0, 1)"}}, {}, "unit a, repair: shape must be positive"),
        ({"a": PUMP | {"common_cause": 2}}, {}, "unit a, common_cause: .* from 0 to 1"),
        ({"a": {"failure": "weibull(2, 1)", "common_cause": 0.1}}, {}, "must be a rate"),
        ({"a": PUMP | {"count": 2, "switch": 0.9}}, {}, "needs switch_repair"),
        ({"a": PUMP | {"stagger": True}}, {}, "stagger needs a test"),
        ({"a": PUMP | {"spare_for": "b"}, "b": PUMP | {"spare_for": "a"}}, {}, "in a circle"),
        ({"a": {"states": {"x": {"up": False}}}}, {}, "first state, which must be up"),
        ({"a": {"states": {"x": {"up": True, "busy": True}}}}, {}, "work: true"),
        (A, {"profit": "failures_b"}, "Did you mean 'failures_a'"),
    ],
)
def test_bad_input(units, keys, message):
    with refuses(message):
        plant(units, **keys)


def test_doubts():
    with warns("For a mean time write 1/5000"):
        plant({"a": {"failure": 5000, "repair": 8}})
    with warns("standby has no effect"):
        plant({"a": PUMP | {"standby": "cold"}})
    with warns(r"a spare fails faster .* standby: 0.5\*λ"):
        plant({"a": {"count": 2, "failure": "λ", "standby": 0.5}}, parameters={"λ": 0.01})
    with warns(r"write \(a or b\) in up"):
        plant({"a": PUMP, "b": PUMP | {"spare_for": "a"}})
    with warns("common_cause has no effect"):
        plant(dict.fromkeys("ab", PUMP | {"common_cause": 0.1}), up="a or b")
    half = {"a": PUMP | {"capacity": 0.5}, "b": PUMP, "c": PUMP}
    with warns("the capacity of a is added once for each branch"):
        plant(half, up="a and b or a and c")
    with warns("the capacity of a has no effect"):
        plant(
            half, up="x", blocks={"x": {"from": 1, "to": 2, "links": dict.fromkeys(half, (1, 2))}}
        )
    with refuses("it takes no `not`"):
        plant({"a": PUMP, "b": PUMP}, up="a and not b")
    with refuses("capacity: it must be from 0 to 1, not 60"):
        plant({"a": PUMP | {"capacity": 60}})
    assert "has no parameters" in str(rpgt.sensitivity(plant({"a": PUMP})))


def test_a_file_names_its_lines_and_takes_the_printed_notation(tmp_path):
    text = """parameters: {λ: 0.25}
clocks: {g(t): 2e^{-2t}}
units:
  Feed pump:
    up: [good]
    transitions:
      - good -> bad: λ
      - bad -> good: {clock: g, work: yes}
  P-2: {Failure: 0.1, repair: 1}
up: Feed pump OR P-2
while down: run
""".replace("{g(t): 2e^{-2t}}", "\n  g(t): 2e^{-2t}")
    assert rpgt.solve(rpgt.load(written(tmp_path, "p.yaml", text))).unavailability == close(1 / 99)
    with refuses("line 10: unit P_2, repair: cannot read"):
        rpgt.load(written(tmp_path, "p.yaml", text.replace("repair: 1", "repair: 1 +")))


def test_a_workbook_as_an_engineer_keeps_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Units"
    for row in [
        ["Pumping station"],
        ["Name", "Count", "Failure rate (1/h)", "Repair rate (1/h)", "Capacity (%)", "Notes"],
        ["pump", 2, "0,1", 1, 50, "bought in 2019"],
    ]:
        book.active.append(row)
    sheet = book.create_sheet("model")
    sheet.append(["key", "value"])
    sheet.append(["while_down", "run"])
    book.save(tmp_path / "p.xlsx")
    system = rpgt.load(tmp_path / "p.xlsx")
    assert rpgt.solve(system).availability == close(1 / 1.1)
    assert "Notes" in system.reading
    book.active["D2"] = "Repair (h)"
    book.save(tmp_path / "p.xlsx")
    with warns("taken as rates"):
        rpgt.load(tmp_path / "p.xlsx")
