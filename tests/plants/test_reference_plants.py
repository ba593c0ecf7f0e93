"""Nine plants against a generator that names every member, and three against published figures."""

import json
import pickle

import mpmath
import networkx as nx
import numpy as np
import pytest
from named_members import Named
from support import ROOT, cli, close

import rpgt

PLANTS = ROOT / "tests/data/plants"
EXPECTED = json.loads((PLANTS / "expected.json").read_text(encoding="utf-8"))


def load(name):
    return rpgt.load(PLANTS / f"{name}.yaml")


@pytest.mark.parametrize("name", EXPECTED)
def test_values(name):
    system = load(name)
    solution = rpgt.solve(system)
    for measure, expected in EXPECTED[name].items():
        if " at " in measure:
            found = rpgt.transient(system, float(measure.split()[-1])).unavailability[0]
        else:
            found = solution[measure]
        assert found == close(expected, 1e-8), measure


def test_the_mtsf_of_the_valves_in_forty_digits():
    """In floats the brute force loses two digits here, since it subtracts from the identity."""
    modes = {
        "seen": {"failure": "3e-6", "common_cause": 0.05, "repair": "1/8"},
        "hidden": {"failure": "1.8e-6", "common_cause": 0.1, "test": 8760, "repair": "1/8"},
        "deep": {"failure": "2e-7", "common_cause": 0.1, "test": 87600, "repair": "1/8"},
    }
    named = Named({"units": {"valve": {"count": 2, "modes": modes}}, "while_down": "run"})
    up = [n for n, state in enumerate(named.states) if named.output(state)]
    with mpmath.workdps(40):
        rates, one = mpmath.zeros(len(up)), mpmath.eye(len(up))
        for source, target, rate, *_ in (move for move in named.moves if move[0] in up):
            rates[up.index(source), up.index(source)] -= rate
            if target in up:
                rates[up.index(source), up.index(target)] += rate
        year, whole, time = mpmath.expm(rates * 8760), one, 0 * one
        for due in named.instants.values():
            time += whole * (year - one) * rates**-1
            whole *= year * mpmath.matrix(
                np.eye(len(named.states))[named.jumps[due]][np.ix_(up, up)]
            )
        mtsf = ((one - whole) ** -1 * time * mpmath.ones(len(up), 1))[0]
    assert rpgt.solve(load("shutdown_valves")).mtsf == close(float(mtsf), 1e-11)


def test_published_figures():
    cabinets = rpgt.solve(load("cabinets"))
    assert (cabinets.unavailability, cabinets.mtsf) == close(
        (4.256846805440e-4, 784.22821285406), 1e-10
    )
    assert rpgt.transient(load("hipps"), [8760]).unavailability[0] == pytest.approx(
        0.0016209, abs=5e-8
    )


def test_the_diagram_is_the_one_that_the_paper_draws():
    def drawn(system):
        graph = nx.DiGraph()
        graph.add_nodes_from(system.graph.nodes(data=True))
        graph.add_edges_from(system.graph.edges(data=True))
        return graph

    ours, published = drawn(load("series_with_standby")), drawn(rpgt.example("series_with_standby"))
    for _, _, keys in published.edges(data=True):
        if "clock" in keys:
            keys["rate"] = str(
                rpgt.example("series_with_standby").clocks[keys["clock"]].expressions()[0]
            )
    assert (len(ours), len(ours.edges)) == (7, 12)
    assert nx.is_isomorphic(
        ours, published, lambda a, b: a["up"] == b["up"], lambda a, b: a["rate"] == b["rate"]
    )
    assert list(dict(load("ageing_pair").graph.nodes(data="label")).values()) == [
        "all good",
        "engine: 1 under repair",
        "engine: 1 under repair, 1 waiting",
    ]


@pytest.mark.parametrize("name", EXPECTED)
def test_labels_tell_the_states_apart(name):
    labels = [label for _, label in load(name).graph.nodes(data="label")]
    assert len(set(labels)) == len(labels)


@pytest.mark.parametrize("ending", ["yaml", "json", "xlsx"])
@pytest.mark.parametrize("name", EXPECTED)
def test_saved_and_opened_again(name, ending, tmp_path):
    rpgt.save(load(name), tmp_path / f"plant.{ending}")
    assert rpgt.load(tmp_path / f"plant.{ending}") == load(name)


@pytest.mark.parametrize("name", ["shutdown_valves", "sugar_mill"])
def test_the_diagram_is_saved_with_states(name, tmp_path):
    assert cli("convert", PLANTS / f"{name}.yaml", tmp_path / "d.xlsx", "--states").exit_code == 0
    diagram = rpgt.load(tmp_path / "d.xlsx")
    assert diagram != load(name)
    assert rpgt.solve(diagram).to_dict() == close(rpgt.solve(load(name)).to_dict())


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s,
        rpgt.importance,
        rpgt.cut_sets,
        lambda s: rpgt.solve(s, "parts"),
        lambda s: rpgt.transient(s, [5000]),
        rpgt.cross_validate,
    ],
)
def test_results_pickle(call):
    result = call(load("staggered"))
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
