"""Studies of the parameters that shape a plant's diagram."""

import json
import math

import networkx as nx
import pytest
from support import cli, refuses, written

import rpgt

UP = 0.05 / 0.051  # the availability of one pump


def pumps(share):
    unit = {"count": "n", "failure": "λ", "repair": 0.05, "capacity": "share"}
    parameters = {"λ": 0.001, "n": 2, "share": share}
    return rpgt.plant({"pump": unit}, parameters=parameters, while_down="run")


@pytest.mark.parametrize("time", [None, 5000])
def test_two_halves_are_a_corner(time):
    """The output is 2·share·UP up to a half, and then UP² + 2·share·UP·(1 − UP)."""

    def slopes(share):
        return rpgt.sensitivity(pumps(share), "availability", ["share"], time=time)

    assert "corner" in slopes(0.5).omitted["availability", "share"]
    for share, slope in [(0.49, 2 * UP), (0.51, 2 * UP * (1 - UP))]:
        assert slopes(share).availability["share"].derivative == pytest.approx(slope, rel=1e-6)


def test_two_equal_fixed_repairs_are_a_corner():
    """Both units fail together, and the system is down for the longer repair."""
    moves = [(0, 1, {"rate": 0.01}), (1, 2, {"clock": "g"}), (1, 3, {"clock": "h"})]
    moves += [(2, 0, {"clock": "h"}), (3, 0, {"clock": "g"})]
    graph = nx.DiGraph(moves, clocks={"g": "deterministic(a)", "h": "deterministic(b)"})
    nx.set_node_attributes(graph, {state: state == 0 for state in graph}, "up")
    graph.graph["parameters"] = {"a": 8, "b": 8}
    assert ("availability", "a") in rpgt.sensitivity(graph, "availability", ["a"]).omitted
    graph.graph["parameters"] = {"a": 8.5, "b": 8}
    found = rpgt.sensitivity(graph, "availability", ["a"]).availability["a"]
    assert found.derivative == pytest.approx(-100 / 108.5**2)


def test_a_table_over_counts_is_audited():
    right = [f"{1 - (1 - UP) ** n:.8f}" for n in (1, 2, 3)]
    assert rpgt.audit(pumps(1), {"n": [1, 2, 3], "availability": right}).ok
    wrong = rpgt.audit(pumps(1), {"n": [1, 3, 3], "availability": right}).mismatches
    assert [each.printed for each in wrong] == [right[1]]


def test_a_count_is_no_symbol():
    with refuses("n shapes the plant's diagram"):
        rpgt.closed_form(pumps(1), keep=["n"])
    with refuses("n shapes the plant's diagram"):
        rpgt.audit(pumps(1), "mtsf = n/λ")


def test_a_calibrated_plant_keeps_its_units(tmp_path):
    log = rpgt.simulate(pumps(1), seed=1, log=2000)
    found = rpgt.calibrate(pumps(1).replace({"λ": 0.5}), log)
    rpgt.save(found.system, tmp_path / "fitted.yaml")
    rate, larger = (
        found.parameters["λ"].value,
        rpgt.load(tmp_path / "fitted.yaml").replace({"n": 3}),
    )
    assert rpgt.solve(larger).unavailability == pytest.approx((rate / (rate + 0.05)) ** 3)


@pytest.mark.filterwarnings("always:λ takes a constant rate")
def test_the_command_fits_any_law_to_a_unit_that_has_a_rate(tmp_path):
    """No life ended before 4,100 hours, so a pump all but surely lasts 2,000."""
    rpgt.save(pumps(1).replace({"n": 1}), plant := tmp_path / "plant.yaml")
    lives = "hours\n4100\n4500\n4700\n4900\n5000\n5100\n5200\n5400\n5600\n5900\n"
    lives = written(tmp_path, "lives.csv", lives)
    options = "--draws", 40, "--seed", 1, "--at", 2000, "--json"
    found = cli("uncertainty", plant, "--fit", f"pump.failure={lives}", *options)
    assert json.loads(found.stdout)["reliability"]["value"] > 0.999
    found = cli("uncertainty", plant, "--fit", f"λ={lives}", *options)
    assert json.loads(found.stdout)["reliability"]["value"] == pytest.approx(math.exp(-2000 / 5040))
    assert "speak against one" in found.stderr


def test_a_fuzzy_cut_holds_a_narrow_peak():
    """The higher hill has the height 2, and is about a thirtieth of the range wide."""
    units = {"pump": {"count": "n", "failure": 0.001, "repair": 0.1}}
    hills = "exp(-(x - 2)^2) + 2*exp(-30*(x - 7.3)^2)"
    plant = rpgt.plant(units, parameters={"n": 2, "x": 5}, while_down="run", profit=hills)
    cuts = rpgt.fuzzy(plant, {"x": (0, 0, 10, 10), "n": (2, 2, 2)}, [0], measures="profit")
    assert cuts.profit.high[0] == pytest.approx(2, rel=1e-4)


def test_the_paper_gives_a_capacity_as_its_number(tmp_path):
    path = rpgt.report(pumps(0.6), tmp_path / "paper.md", sections=["plant", "conclusion"])
    text = " ".join(path.read_text().split())
    assert "carries the share 0.6" in text
    assert "a capacity does, was not varied" in text
