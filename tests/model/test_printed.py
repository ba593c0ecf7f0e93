"""The notation of the papers, against the same models in the model's own keys."""

import json
import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from support import ROOT, cli, close, refuses, warns, written

import rpgt
from rpgt.model.system import model_of

PRINTED, PLAIN = (ROOT / f"tests/data/inspected_standby{end}.yaml" for end in ("_as_printed", ""))
HEAD = "parameters: {λ: 0.1, θ: 2, a: 0.7, b: 0.3}\nclocks:\n  g(t): θe^{-θt}\n"


def loaded(folder, text):
    return rpgt.load(written(folder, "model.yaml", text))


def test_the_printed_model_has_the_measures_and_formulas_of_the_plain_one(tmp_path):
    printed, plain = rpgt.load(PRINTED), rpgt.load(PLAIN)
    assert rpgt.solve(printed).to_dict() == close(rpgt.solve(plain).to_dict())
    assert printed.clocks == plain.clocks
    assert rpgt.solve(printed, exact=True).profit == rpgt.solve(plain, exact=True).profit
    for ending in ("yaml", "json", "xlsx"):
        rpgt.save(printed, tmp_path / f"saved.{ending}")
        assert rpgt.load(tmp_path / f"saved.{ending}") == printed


def unit(density, key="g(t)", **parameters):
    parameters = {"θ": 2.5, "k": 3, "p": 0.3} | parameters
    graph = nx.DiGraph(parameters=parameters, clocks={key: density}, up=[0], busy="g")
    graph.add_edge(0, 1, rate="θk")
    graph.add_edge(1, 0, rate="g(t)")
    return rpgt.System(graph)


@pytest.mark.parametrize(
    ("density", "family", "law"),
    [
        ("θe^-θt", "exponential", stats.expon(scale=0.4)),
        ("2e^-2t", "exponential", stats.expon(scale=0.5)),
        ("(1/θ)e^{-t/θ}", "exponential", stats.expon(scale=2.5)),
        ("1 − e^{−θt}", "exponential", stats.expon(scale=0.4)),
        ("θ^k t^(k-1) e^(-θt)/Γ(k)", "gamma", stats.gamma(3, scale=0.4)),
        ("θ³t²exp(-θt)/2", "erlang", stats.gamma(3, scale=0.4)),
        ("θkt^(k-1)exp(-θt^k)", "weibull", stats.weibull_min(3, scale=2.5 ** (-1 / 3))),
        ("(k/θ)(t/θ)^(k-1) exp[-(t/θ)^k]", "weibull", stats.weibull_min(3, scale=2.5)),
        ("1 - e^{-(t/θ)^k}", "weibull", stats.weibull_min(3, scale=2.5)),
        ("t/θ² e^{-t²/(2θ²)}", "weibull", stats.rayleigh(scale=2.5)),
        (
            "exp(-(log(t)-p)^2/(2k^2))/(t k sqrt(2π))",
            "lognormal",
            stats.lognorm(3, scale=np.exp(0.3)),
        ),
        (
            "sqrt(k/(2πt^3)) exp(-k(t-θ)^2/(2θ^2 t))",
            "inverse_gaussian",
            stats.invgauss(2.5 / 3, scale=3),
        ),
        ("3/(1+t)^4", "density", stats.lomax(3)),
    ],
)
def test_a_density_is_the_law_that_it_names(density, family, law):
    found, times = unit(density).law("g"), np.array([0.1, 0.7, 3])
    assert found.family == family
    assert found.survival(times) == close(law.sf(times), 1e-9)


@pytest.mark.parametrize(
    ("density", "family", "mean"),
    [
        ("θ²/(1+θ) (1+t)e^{-θt}", "lindley", 4.5 / 2.5 / 3.5),
        ("pθe^{-θt} + (1-p)k e^{-kt}", "hyperexponential", 0.3 / 2.5 + 0.7 / 3),
        ("θk/(k-θ) (e^{-θt} - e^{-kt})", "hypoexponential", 1 / 2.5 + 1 / 3),
    ],
)
def test_densities_of_phases(density, family, mean):
    system = unit(density)
    assert system.law("g").family == family
    assert rpgt.solve(system).busy == close(mean / (mean + 1 / 7.5))


@pytest.mark.parametrize(("density", "whole"), [("θe^{-kt}", "0.833333"), ("(t + t³)e^{-t}", "7")])
def test_a_density_that_does_not_integrate_to_one(density, whole):
    with warns(f"integrates to {whole}, not 1"):
        unit(density)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        ("θ", r"deterministic\(θ\)"),
        ("exp(θ)", r"exponential\(θ\)"),
        ("θe^{-θt", "cannot read"),
        ("ze^{-zt}", "unknown parameter 'z'.*add it"),
    ],
)
def test_what_is_no_density(density, message):
    with refuses(message):
        unit(density)


@pytest.mark.parametrize(
    "arrows",
    [
        "- S0 -> S1: λ\n- S1 -> S0: a g(t)\n- S1 -> S2: bg(t) \n- S2 -> S0: θ",
        "- S₀ → S₁: λ\n- S₁ → S₀: a·G(t)\n- S₁ → S₂: (1 - a)g(t)dt\n- S₂ → S₀: θ",
        "  S0->S1: λ\n  S1->S0: g(t)*a\n  S1->S2: {clock: g, prob: b}\n  S2->S0: θ",
        "- S0 --> S1:λ\n- {from: S1, to: S0, rate: a g(t)}\n"
        "- {S1 -> S2: b, clock: g}\n- S2 -> S0: θ",
    ],
)
def test_arrows(tmp_path, arrows):
    system = loaded(
        tmp_path, f"{HEAD}up: [S0]\nbusy: [S1]\nprofit: λA₀ − θB0\ntransitions:\n{arrows}"
    )
    cycle = 10 + 0.5 + 0.3 * 0.5
    assert rpgt.solve(system).profit == close((0.1 * 10 - 2 * 0.5) / cycle)


def test_a_sum_on_an_arrow_and_discrete_time(tmp_path):
    both = loaded(tmp_path, f"{HEAD}up: 0\ntransitions:\n- 0 -> 1: λθ\n- 1 -> 0: a + g(t)")
    assert rpgt.solve(both).mean_down_time == close(1 / 2.7)
    steps = "time: discrete\nparameters: {p: 0.1, q: 0.5}\nup: [ok]\n"
    steps += "transitions:\n- broken -> ok: q\n- ok -> broken: p(1 - q)"
    assert rpgt.solve(loaded(tmp_path, steps)).mtsf == close(20)


def test_a_few_listed_states_do_not_move_the_start(tmp_path):
    text = f"{HEAD}up: [S1, S0]\nstates:\n  S2: both failed\ntransitions:\n"
    system = loaded(tmp_path, text + "- S0 -> S1: λ\n- S1 -> S2: λ\n- S2 -> S0: g(t)")
    assert system.states == ("S0", "S1", "S2") and rpgt.solve(system).mtsf == close(20)
    assert system.graph.nodes["S2"]["label"] == "both failed"


def test_names_that_have_a_meaning_keep_it(tmp_path):
    text = (
        "parameters: {a: 2, b: 3, ab: 5, e: 7, t: 11, A0: 13}\nprofit: A0 + e^2 + a(t)\nup: [0]\n"
    )
    found = rpgt.solve(loaded(tmp_path, text + "transitions:\n- 0 -> 1: ab\n- 1 -> 0: b(t)"))
    assert (found.mtsf, found.mean_down_time, found.profit) == close((1 / 5, 1 / 33, 13 + 49 + 22))
    with refuses("unknown parameter 'aba'"):  # a·b·a, or ab·a
        loaded(tmp_path, text + "transitions:\n- 0 -> 1: aba\n- 1 -> 0: 1")


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("up: [S0, S9]", "up: unknown state 'S9'"),
        ("up: [S0]\nstates:\n  S1: {up: true}", "'S1' says otherwise"),
        ("up: [S0]\nbusy: {repair: h}", "unknown state 'h'.*clocks are g"),
    ],
)
def test_lists_of_states_that_do_not_fit(tmp_path, rest, message):
    with refuses(message):
        loaded(tmp_path, f"{HEAD}{rest}\ntransitions:\n- S0 -> S1: λ\n- S1 -> S0: g(t)")


def test_arrows_that_do_not_fit(tmp_path):
    start = f"{HEAD}up: [S0]\ntransitions:\n- S0 -> S1: λ\n"
    with refuses(r"line 7: h\(t\) has no law"):
        loaded(tmp_path, start + "- S1 -> S0: a h(t)")
    with refuses("write one clock"):
        loaded(tmp_path, start + "- S1 -> S0: g(t)g(t)")
    with warns("'SO' is never left"):
        loaded(tmp_path, start + "- S1 -> SO: g(t)")


def test_a_workbook_in_this_notation(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    sheets = {
        "model": [("key", "value"), ("up", "S0, S1"), ("busy", "g")],
        "parameters": [("name", "value"), ("λ", 0.1), ("θ", 2)],
        "clocks": [("name", "law"), ("g(t)", "θe^{-θt}")],
        "transitions": [("from", "to", "rate"), ("S0", "S1", "λ"), ("S1", "S0", "g(t)")],
    }
    sheets["transitions"] += [("S1", "S2", "λ"), ("S2", "S1", "g(t)")]
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "pumps.xlsx")
    found = rpgt.solve(rpgt.load(tmp_path / "pumps.xlsx"))
    assert (found.mtsf, found.busy) == close((220, 21 / 421))


def test_a_repeated_mistake_is_reported_once(tmp_path):
    arrows = "".join(f"- {k} -> {(k + 1) % 60}: ν\n" for k in range(60))
    with pytest.raises(rpgt.ModelError) as caught:
        loaded(tmp_path, f"{HEAD}transitions:\n{arrows}up: [0]")
    (problem,) = caught.value.problems
    assert problem.startswith("lines 5, 6, 7,") and "60 transitions" in problem


def test_the_hint_for_branches_leads_to_a_model_that_works(tmp_path):
    text = f"{HEAD}up: [0]\ntransitions:\n- 0 -> 1: λ\n- 1 -> 0: a g(t)\n- 1 -> 1: b g(t)"
    with refuses("write in parameters b: 1 - a$"):
        rpgt.sweep(loaded(tmp_path, text), {"a": [0.5, 0.7]})
    with refuses("write in parameters a: 1 - b "):
        rpgt.sweep(loaded(tmp_path, text), {"b": [0.5]})
    found = rpgt.sweep(
        loaded(tmp_path, text.replace("b: 0.3", "b: 1 - a")), {"a": [0.5]}, measures="A0"
    )
    assert found["availability"] == close([10 / 11])


def test_solve_shows_how_it_read():
    shown = " ".join(cli("solve", PRINTED, "--explain").stdout.split())
    assert "S2 → S3 when h ends, with probability a" in shown
    assert "S1 → S4 at the rate α₀; f goes on" in shown
    assert "f erlang(shape=2, rate=β) 1" in shown
    assert "mtsf" in json.loads(cli("solve", PRINTED, "--explain", "--json").stdout)


PUMPS = """parameters: {λ: 0.1, μ: 2, K₀: 100, K₁: 20}
clocks:
  g(t): μe^{-μt}
up: [S0, S1]
busy: {repair: g}
profit: K₀A₀ - K₁B₀
transitions:
- S0 -> S1: λ
- S1 -> S2: λ
- S1 -> S0: g(t)
- S2 -> S1: g(t)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("profit: ", "profit: P₀ = "),
        ("μe^{-μt}", "μe^{-μt}, t ≥ 0"),
        ("[S0, S1]", "{S0, S1}"),
        ("g(t): μe^{-μt}", "G(t): 1 - e^{-μt}"),
        ("repair: g", "repair: G(t)"),
        ("S1 -> S0: g(t)", "{S1 -> S0: {clock: G(t)}}"),
        ("S1 -> S2: λ", "{S1 -> S2: λ, restart: g(t)}"),
    ],
)
def test_more_habits_of_the_papers(tmp_path, old, new):
    """A chain of birth and death, whose weights are 400, 20 and 1."""
    found = rpgt.solve(loaded(tmp_path, PUMPS.replace(old, new)))
    assert (found.mtsf, found.profit) == close((220, (100 * 420 - 20 * 21) / 421))


def test_a_clock_typed_by_its_distribution_has_the_name_of_its_density(tmp_path):
    text = PUMPS.replace("g(t): μe^{-μt}", "G(t): 1 - e^{-μt}").replace("g(t)", "G(t)")
    text += "notation: {G(t): repair of a pump, G: good}\nstates: {S0: G, S3: {paused: G}}\n"
    with warns("unreachable"):
        system = loaded(tmp_path, text)
    assert list(system.clocks) == ["g"]
    assert model_of(system).notation == {"g": "repair of a pump", "G": "good"}


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ("K₁B₀", "K₁B₀²", "B0 has an upper index"),
        ("K₁B₀", "K₁B₀^μ", "B0 has an upper index"),
        ("K₁B₀", "K₂B₀", "'K2' in 'K2B0'. If it is a price"),
        ("K₁B₀", "K₁R₀", "put count: R0 on their arrows"),
        ("K₁B₀", "K₁ R₀", "put count: R0 on their arrows"),
        ("K₁B₀", "K₁repair", "Did you mean 'busy_repair'"),
        ("up: [S0, S1]", "down: [S2]", "List the up states"),
        ("[S0, S1]", "[S0-S1]", "Name every state"),
        ("repair: g", "repair: S1, S2", "in square brackets"),
        ("S1 -> S2", "S0, S1 -> S2", "Write an arrow for each"),
        ("S1 -> S2", "S1 <-> S2", "from left to right"),
        ("S1 -> S2", "S1 - S2", "^line 9: cannot read this as an arrow"),
        ("S1 -> S2: λ", "S1 -> S2: λ, count: failures", "in braces"),
        ("S1 -> S2: λ", "S1 -> S2: lambda", "Write λ"),
        ("S1 -> S2: λ", "S1 -> S2: λe^{-λt}", "write its rate λ"),
        ("μe^{-μt}", "Exp(μ)", "Did you mean 'exponential'"),
        ("μe^{-μt}", "μ³t²e^{-μt}/2!", "as Γ"),
        ("g(t): μ", "g(t) = μ", "a colon in place of the ="),
    ],
)
def test_a_habit_that_cannot_be_read_gets_its_own_hint(tmp_path, old, new, hint):
    with refuses(hint):
        loaded(tmp_path, PUMPS.replace(old, new))


def test_a_measure_by_its_full_name_may_have_a_power(tmp_path):
    found = rpgt.solve(loaded(tmp_path, PUMPS.replace("K₀A₀ - K₁B₀", "K₁ busy^2")))
    assert found.profit == close(20 * (21 / 421) ** 2)


@pytest.mark.parametrize("name", ["g", "G", "g(t)", "G(t)"])
def test_a_clock_is_changed_and_described_by_any_of_its_names(tmp_path, name):
    """The availability of the cold standby is 1/(λm + g*(λ))."""
    text = PUMPS.replace("g(t): μe^{-μt}", "G(t): 1 - e^{-μt}") + f"notation:\n  {name}: repair"
    system = loaded(tmp_path, text).replace(clocks={name: "deterministic(3)"})
    assert rpgt.solve(system).availability == close(1 / (0.3 + math.exp(-0.3)))
    assert system.law(name).mean() == 3 and model_of(system).notation == {"g": "repair"}


LOOMS = """time: discrete
parameters: {p: 0.1, q: 1 - p}
up: [S0, S1]
transitions:
- S0 -> S0: q²
- S0 -> S1: 2pq
- S0 -> S2: p²
- S1 -> S2: p
- S2 -> S0: 0.5
"""


def test_a_row_with_its_own_loop_is_meant_to_be_whole(tmp_path):
    assert rpgt.solve(loaded(tmp_path, LOOMS)).mtsf == close((1 + 0.18 / 0.1) / 0.19)
    with warns("state 'S0'.* sum to 0.91, not 1"):
        system = loaded(tmp_path, LOOMS.replace("2pq", "pq"))
    assert rpgt.solve(system).mtsf == close((1 + 0.09 / 0.1) / 0.1)


def test_a_loop_that_counts_an_event_may_leave_a_rest(tmp_path):
    text = LOOMS.replace("S0 -> S0: q²", "{S0 -> S0: 0.38, count: checks}")
    stays = [1 / 0.19, 0.18 / 0.19 / 0.1, 2]
    assert rpgt.solve(loaded(tmp_path, text))["checks"] == close(0.38 * stays[0] / sum(stays))
