"""What a drag, a slider and a fit write into the text."""

import re

import numpy as np
import pytest
from support import each_example, refuses, written

import rpgt
from rpgt.formats.files import example_file
from rpgt.workbench.edits import with_state_moved, with_values

ARROWS = "transitions:\n  - S0 -> S1: 1  # wear\n  - S1 -> S2: 2\n  - S2 -> S0: 3\n"
STATES = {
    "none listed": "up: [S0, S1]  # good\n",
    "labels": "up: [S0, S1]\nstates:\n  S0: Ao, Bs  # new\n  S1: 'it''s 😀'\n  S2:\n",
    "some listed": "up: [S0, S1]\nstates:\n  S1: worn  # new\n",
    "out of order": "up: [S0, S1]\nstates:\n  S2: dead\n  S1: worn  # new\n",
    "an empty section": "up: [S0, S1]\nstates:\n",
    "names": "up: [S0, S1]\nstates: [S0, S1, S2]  # all\n",
    "some names": "up: [S0, S1]\nstates:\n- S1  # worn\n",
    "on one line": "up: [S0, S1]\nstates: {S0: {}, S1: , S2}\n",
    "blocks": "States:\n  S0:\n    up: true  # new\n\n  # worn\n  S1:\n    up: true\n    label: |\n"
    "      worn\n  S2:\n    up: false\n    POS:\n    - 1\n    - 2\n",
    "items": "states:\n  - state: S0\n    up: true  # new\n  - {state: S1, up: yes, }\n"
    "  - {state: S2, up: no}\n",
    "aliases": "states:\n  S0: &good {up: true}  # new\n  S1: *good\n  S2: {up: false}\n",
    "pasted": "states:\n\xa0\xa0S0:\xa0{up: true}\n\xa0\xa0S1: {up: true}\n\xa0\xa0S2: {up: no}\n",
}


@pytest.fixture
def load(tmp_path):
    return lambda text: rpgt.load(written(tmp_path, "model.yaml", text))


def comments(text):
    return re.findall("#.*", text)


def places(system):
    """In the drawing, by state."""
    centres = rpgt.draw(system).centres()
    return {state: complex(*centres[f"s{n}"]) for n, state in enumerate(system.states)}


@pytest.mark.parametrize("style", STATES)
def test_a_drag_moves_one_state_and_changes_nothing_else(style, load):
    text = f"# top\n{STATES[style]}{ARROWS}"
    before = load(text)
    after = load(moved := with_state_moved(text, before.states.index("S1"), 90, -40, load))
    assert comments(moved) == comments(text)
    assert moved.endswith(ARROWS)
    assert (after.initial, rpgt.solve(after).mtsf) == ("S0", pytest.approx(1.5))
    old = places(before)
    old["S1"] += 90 - 40j
    new = {state: complex(*pos) for state, pos in after.graph.nodes(data="pos")}
    # The same triangle, at any scale and place.
    scales = [(old[each] - old["S0"]) / (new[each] - new["S0"]) for each in ("S1", "S2")]
    assert scales == pytest.approx([abs(scales[0])] * 2, rel=0.03)


def test_a_second_drag_rewrites_one_place(load):
    text = "up: [S0, S1]\nstates:\n  S0: {pos: [0, 0]}\n  S1: {pos: [10, 0]}  # here\n"
    text += "  S2: {pos: [0, 20]}\n" + ARROWS
    assert with_state_moved(text, 1, 130, 65, load) == text.replace("[10, 0]", "[20, 5]")


@each_example
def test_every_example_can_be_dragged(name, load):
    text = example_file(name).read_text("utf-8")
    moved = with_state_moved(text, 0, 30, 30, load)
    assert re.sub(r", pos: \[.*?\]", "", moved) == text != moved


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{a: 1, λ₁: 1/8}  # rates", "{a: 1, λ₁: 0.25}  # rates"),
        ("\n  λ1:   '0.1'  # per day\n  a: 1", "\n  λ1:   0.25  # per day\n  a: 1"),
        ("\n  λ1:\n  a: 1", "\n  λ1: 0.25\n  a: 1"),
        ("{λ1: &same 2, a: 1}", "{λ1: &same 0.25, a: 1}"),
    ],
)
def test_a_slider_rewrites_one_number(old, new, load):
    model = "parameters: {}\nup: [0]\ntransitions:\n- 0 -> 1: λ1\n- 1 -> 0: a\n".format
    assert with_values(model(old), {"λ1": "0.25"}, load) == model(new)


def test_a_value_that_another_shares_is_not_changed_in_silence(load):
    text = "parameters: {b: &same 2, a: *same}\nup: [0]\ntransitions:\n- 0 -> 1: b\n- 1 -> 0: a\n"
    with refuses("without changing more. Type b: 3"):
        with_values(text, {"b": "3"}, load)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g", "clocks: {g(t): general}\nup: [0]\ntransitions:\n- 0 -> 1: 1\n- 1 -> 0: g(t)"),
        ("g", "clocks:\n  G(t): 1 - e^{-t}\nup: [0]\ntransitions:\n- 0 -> 1: 1\n- 1 -> 0: g(t)"),
        ("Pump.repair", "units:\n  Pump: {failure: 1, Repair: 2}\nwhile_down: run"),
        ("P.a.repair", "units:\n  P: {modes: {a: {failure: 1, repair: 2}}}\nwhile_down: run"),
    ],
)
def test_a_law_is_written_in_its_place(name, text, load):
    system = load(with_values(text, {name: "weibull(shape=2, scale=2)"}, load))
    assert rpgt.solve(system).availability == pytest.approx(1 / (1 + np.sqrt(np.pi)))
