"""The best policy against published ones, and against every policy tried one by one."""

import itertools
import json
import math
import pickle
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import ROOT, any_classes, any_reach, cli, close, few, refuses, warns

import rpgt
from rpgt.decisions.markov_options import has_plain_moves
from rpgt.model.system import model_of

pytestmark = [any_classes, any_reach]
MODELS = ROOT / "tests/data/decisions"
LAWS = ["weibull(2, 1)", "deterministic(0.7)", "uniform(0.2, 1.5)", "erlang(2, 3)"]
STEPS = ["geometric(0.4)", "deterministic(3)", "discrete_weibull(0.7, 2)"]


def load(name):
    return rpgt.load(MODELS / f"{name}.yaml")


def test_the_machine_of_tijms():
    best = rpgt.best_policy(load("inspected_machine"), "cost", minimize=True)
    assert best.policy == {2: "keep", 3: "keep", 4: "repair"}
    assert best.value == rpgt.solve(best.system).cost == close(0.4337899543, 1e-10)
    assert best.losses[4]["keep"] == close(20 / 39 - 95 / 219, 1e-10)


def test_the_asset_of_miranda_and_fackler():
    best = rpgt.best_policy(load("ageing_asset"), "present_value")
    assert best.policy == {1: "keep", 2: "keep", 3: "keep", 4: "replace"}
    assert best.value == close(216.56004653, 1e-10)
    assert best.losses_each_time[1]["replace"] == close(best.value - (-25 + 0.9 * best.value))
    assert str(pickle.loads(pickle.dumps(best))) == str(best)


@st.composite
def decisions(draw, forms=("rates", "clocks", "after", "steps", "long steps")):
    """Each option is a race of rates and perhaps a clock, a step, or a branch and its time."""
    size, form = (
        draw(st.integers(2, 4)),
        draw(st.sampled_from(forms)),
    )
    graph = nx.MultiDiGraph(profit="7*availability - 2*busy - 3*paid + visits - 1", discount=0.25)
    graph.graph.update(clocks={}, time="discrete" if "steps" in form else "continuous")
    for state in range(size):
        graph.add_node(state, up=draw(st.booleans()), busy=draw(st.booleans()))
    graph.add_edge(0, 0, count="paid", **{"prob" if "steps" in form else "rate": 0})
    for state in range(size):
        options = draw(st.sampled_from([["a", "b"], [None], ["a", "b", "c"]]))
        for option in options:
            targets = draw(st.lists(st.integers(0, size - 1), min_size=1, max_size=2))
            for place, target in enumerate(targets):
                keys = {"choice": option, "count": draw(st.sampled_from([None, "paid"]))}
                if form in ("after", "long steps") and state:
                    keys |= {
                        "after": draw(st.sampled_from(LAWS if form == "after" else STEPS)),
                        "prob": 1 / len(targets),
                    }
                elif "steps" in form:
                    keys["prob"] = draw(st.sampled_from([0.5, 0.125, 0.25]))
                elif form == "clocks" and not place:
                    keys["clock"] = f"g{state}{option}"
                    graph.graph["clocks"][keys["clock"]] = draw(st.sampled_from(LAWS))
                else:
                    keys["rate"] = draw(st.integers(1, 8)) / 4
                graph.add_edge(state, target, **keys)
    return graph


@pytest.mark.filterwarnings("ignore:Clock .* does not run")
@few(60)
@given(decisions(), st.sampled_from(["profit", "present_value", "availability"]), st.booleans())
def test_the_best_policy_is_the_best_of_all(graph, measure, minimize):
    options = {}
    for state, _, option in graph.edges(data="choice"):
        options.setdefault(state, set()).add(option)
    options = {state: sorted(own - {None}) for state, own in options.items() if own - {None}}
    assume(options)
    system, sign = rpgt.System(graph), -1 if minimize else 1

    def value(policy):
        return sign * rpgt.solve(system.replace(policy=policy), "elimination")[measure]

    best = rpgt.best_policy(system, measure, minimize)
    every = (dict(zip(options, each, strict=True)) for each in itertools.product(*options.values()))
    assert sign * best.value == pytest.approx(max(map(value, every)), abs=1e-9)
    for state, losses in best.losses.items():
        for option, loss in losses.items():
            assert loss == pytest.approx(
                sign * best.value - value(best.policy | {state: option}), abs=1e-8
            )


def machine(**keys):
    graph = nx.MultiDiGraph(**keys)
    graph.add_nodes_from([("good", {"up": True}), ("worn", {"up": True}), ("down", {"up": False})])
    return graph


def test_the_choice_of_a_closed_class():
    """The richer class is the better one, however long and costly the way there."""
    graph = nx.MultiDiGraph(profit="rich + 0.9*poor - 1000*tolls")
    graph.add_nodes_from(
        [(0, {"up": True}), (1, {"up": True, "tags": "poor"}), (2, {"up": True, "tags": "rich"})]
    )
    graph.add_edge(0, 1, rate=1, choice="near")
    graph.add_edge(0, 2, rate=1e-6, choice="far", count="tolls")
    best = rpgt.best_policy(graph)
    assert (best.policy, best.value, best.losses[0]["near"]) == ({0: "far"}, 1, close(0.1))
    assert best.losses_each_time == {0: {"near": math.inf}}


def test_options_that_tie():
    graph = machine(clocks={"g": "uniform(1, 3)"})
    graph.add_edge("good", "down", rate=0.1)
    graph.add_edge("down", "good", rate=0.5, choice="ours")
    graph.add_edge("down", "good", clock="g", choice="theirs")
    graph.add_edge("down", "good", rate=0.4, choice="slow")
    best = rpgt.best_policy(graph, "availability")
    assert best.ties == {"down": ["ours", "theirs"]}
    assert "tie: ours and theirs in down" in str(best)


def test_an_availability_of_fifteen_nines():
    graph = machine()
    graph.add_edge("good", "worn", rate=1e-8)
    graph.add_edge("worn", "down", rate=1e-8)
    graph.add_edge("worn", "good", rate=0.1, choice="slow")
    graph.add_edge("worn", "good", rate=0.11, choice="quick")
    graph.add_edge("down", "good", rate=1)
    best = rpgt.best_policy(graph, "availability")
    assert (best.policy, best.ties) == ({"worn": "quick"}, {})
    assert best.losses["worn"]["slow"] == close(1e-16 / 0.1 - 1e-16 / 0.11, 1e-5)


def test_a_choice_at_each_inspection():
    """The calendar's own end is a regeneration. The option holds until the state is left."""
    graph = machine(clocks={"look": "every(10)"}, profit="100*availability - 50*overhauls")
    graph.add_node("seen", up=True)
    graph.add_edge("good", "worn", rate=0.05)
    graph.add_edge("worn", "down", rate=0.02)
    graph.add_edge("worn", "seen", clock="look")
    graph.add_edge("seen", "down", rate=0.02)
    graph.add_edge("seen", "good", rate=1, choice="overhaul", count="overhauls")
    graph.add_edge("seen", "seen", rate=0, choice="run on")
    graph.add_edge("down", "good", rate=0.1)
    values = {
        o: rpgt.solve(rpgt.System(graph).replace(policy={"seen": o})).profit
        for o in ("overhaul", "run on")
    }
    best = rpgt.best_policy(graph)
    assert best.policy == {"seen": "overhaul"}
    assert best.losses["seen"]["run on"] == close(values["overhaul"] - values["run on"], 1e-8)


def test_a_choice_while_a_clock_runs_on_is_refused():
    graph = machine(clocks={"life": "weibull(2, 10)"})
    graph.add_edge("good", "worn", rate=0.1)
    graph.add_edge("good", "down", clock="life")
    graph.add_edge("worn", "down", clock="life", choice="run on")
    graph.add_edge("worn", "good", rate=1, choice="renew")
    graph.add_edge("down", "good", rate=1)
    with refuses("state 'worn': its choice is not at a regeneration point. Clock life runs on"):
        rpgt.best_policy(graph, "availability")


@pytest.mark.parametrize(
    "call",
    [
        rpgt.solve,
        rpgt.kernel,
        rpgt.simulate,
        rpgt.closed_form,
        rpgt.sensitivity,
        rpgt.time_to_failure,
        lambda s: rpgt.transient(s, [1]),
    ],
)
def test_other_calls_point_to_the_policy(call):
    with refuses(r"choice to make in state 2, 3, 4. rpgt.best_policy.*replace\(policy="):
        call(load("inspected_machine"))


def test_bad_requests():
    system = load("inspected_machine")
    with refuses("not linear"):
        rpgt.best_policy(system, "mtsf")
    with refuses("no profit"):
        rpgt.best_policy(system)
    with refuses("no choice"):
        rpgt.best_policy(rpgt.example("series_with_standby"))
    with refuses("Did you mean 'keep'"):
        system.replace(policy={2: "kep"})
    with refuses("state 1 has no choice"):
        system.replace(policy={1: "keep"})
    graph = system.graph
    graph.add_edge(4, 6, prob=0.6, choice="keep")
    with refuses("state 4: its probabilities under keep must sum to 1 or less"):
        rpgt.System(graph)
    graph = system.graph
    graph.add_edge(1, 6, prob=0.1, choice="risk it")
    with warns("only option"):
        rpgt.System(graph)


@pytest.mark.parametrize("ending", ["yaml", "json", "xlsx"])
def test_choices_and_policies_are_saved(ending, tmp_path):
    for system in (
        load("ageing_asset"),
        load("inspected_machine").replace(policy=dict.fromkeys([2, 3, 4], "keep")),
    ):
        rpgt.save(system, tmp_path / f"model.{ending}")
        assert rpgt.load(tmp_path / f"model.{ending}") == system
    assert rpgt.solve(rpgt.load(tmp_path / f"model.{ending}")).cost == close(20 / 39)


def test_the_commands_and_the_drawing(tmp_path):
    file = MODELS / "inspected_machine.yaml"
    shown = cli(
        "best-policy",
        file,
        "-m",
        "cost",
        "--minimize",
        "--json",
        "--draw",
        tmp_path / "d.dot",
        "--plot",
        tmp_path / "p.svg",
    )
    assert json.loads(shown.stdout)["policy"] == {"2": "keep", "3": "keep", "4": "repair"}
    bold = [
        line
        for line in (tmp_path / "d.dot").read_text(encoding="utf-8").splitlines()
        if "2.6" in line
    ]
    assert (len(bold), sum("repair" in line for line in bold)) == (6, 1)
    solved = cli("solve", file, "--policy", "2=keep,3=keep", "--policy", "4=keep", "--json")
    assert json.loads(solved.stdout)["cost"] == close(20 / 39)


def test_the_paper_has_the_decision(tmp_path):
    text = rpgt.report(
        load("ageing_asset"), tmp_path / "p.md", sections=["decision", "measures"]
    ).read_text(encoding="utf-8")
    assert "The decision" in text
    assert text.count("216.560") == 2


def test_attributes_of_a_digraph_that_are_not_ours_stay_so():
    graph = machine(discount="10 %", profit="availability")
    graph.add_edge("good", "down", rate=1, choice="by the vendor")
    graph.add_edge("down", "good", rate=3)
    assert rpgt.solve(graph).to_dict().keys() == rpgt.solve(rpgt.System(graph)).keys() - {
        "present_value"
    }
    assert rpgt.solve(graph).profit == 0.75


def test_slips_are_named():
    graph = nx.MultiDiGraph(profit="availability")
    graph.add_nodes_from([(0, {"up": True}), (1, {"up": False})])
    graph.add_edge(0, 1, rate=1)
    graph.add_edges_from([(1, 0, {"rate": 1, "choice": each}) for each in ("wait", "fix")])
    with refuses("needs the key discount"):
        rpgt.best_policy(graph, "present_value")
    graph.graph["discount"] = 0.1
    assert "leaves out the discount" in str(rpgt.best_policy(graph))
    graph.add_edge(1, 0, rate=1, choice="Fix")
    with warns("differ only in their capitals"):
        rpgt.System(graph)


@few(40)
@given(decisions(("rates", "steps")), st.sampled_from(["profit", "present_value"]))
def test_plain_moves_in_arrays_equal_the_kernel(graph, measure):
    model = model_of(graph, with_choices=True)
    assume(model.options and has_plain_moves(model))
    found = rpgt.best_policy(graph, measure)
    with mock.patch("rpgt.decisions.policies.has_plain_moves", return_value=False):
        expected = rpgt.best_policy(graph, measure)
    assert found.value == pytest.approx(expected.value, abs=1e-9)
    assume(found.policy == expected.policy)
    for state, losses in expected.losses_each_time.items():
        assert found.losses_each_time[state] == pytest.approx(losses, abs=1e-8)
        assert found.losses[state] == pytest.approx(expected.losses[state], abs=1e-8)


def test_a_large_discounted_model_against_value_iteration():
    size = 1200
    graph = nx.MultiDiGraph(time="discrete", discount=0.05, profit="10*availability - 7*renewals")
    outputs, older = 1 / (1 + np.arange(size) / 4), np.minimum(np.arange(size) + 1, size - 1)
    graph.add_nodes_from((age, {"up": True, "capacity": outputs[age]}) for age in range(size))
    for age in range(size):
        graph.add_edge(age, int(older[age]), prob=0.5, choice="keep")
        graph.add_edge(age, 0, prob=1, choice="renew", count="renewals")
    values = np.zeros(size)
    for _ in range(800):
        keep, renew = (values + values[older]) / 2.1, values[0] / 1.05 - 7
        values = 10 * outputs + np.maximum(keep, renew)
    best = rpgt.best_policy(graph, "present_value")
    assert best.value == close(values[0], 1e-11)
    assert list(best.policy.values()) == np.where(keep > renew, "keep", "renew").tolist()
