"""Each usual mistake is marked at the line where it was made."""

import pytest

from rpgt.workbench import jobs

DIAGRAM = """\
name: Two pumps
parameters:
  λ₁: 0.1
  p: 0.9
  q: 1 - p
clocks:
  g(t): exponential(2)
up: [S0, S1]
busy: {repair: g}
transitions:
  - S0 -> S1: pλ₁
  - S0 -> S2: qλ₁
  - S1 -> S0: g(t)
  - S1 -> S2: λ₁
  - S2 -> S1: g(t)
"""
PLANT = """\
units:
  Feed pump:
    count: 3
    failure: 0.001
    repair: 0.05
    crew: fitter
  valve:
    repair: 1/8
    modes:
      seen:
        failure: 2e-6
      hidden:
        failure: 1e-6
        test: 8760
crews:
  fitter:
    repairmen: 1
blocks:
  line: Feed pump and valve
up: line
while_down: run
"""
IN_A_DIAGRAM = [
    ("Two pumps", "Two: pumps", "in quotes"),
    ("Two pumps", "'Two pumps", "quotation mark is not closed"),
    ("name: Two pumps", "initial: S7", "unknown state"),
    ("name: Two pumps", "sojourn: exclusive", "discrete time only"),
    ("name: Two pumps", "notation: {k: cost}", "unknown parameter"),
    ("name: Two pumps", "measures: x = 1", "a colon"),
    ("λ₁: 0.1", "λ₁: 0.1/h", "unknown parameter"),
    ("p: 0.9", "p = 0.9", "a colon and a space"),
    ("p: 0.9", "p:0.9", "a colon and a space"),
    ("p: 0.9", "p: 1 - q", "in a circle"),
    ("clocks:", "clocks", "a colon"),
    ("[S0, S1]", "[S0, S1", "[ is not closed"),
    ("{repair: g}", "{repair: g", "{ is not closed"),
    ("S1 -> S0: g(t)", "S1 -> S0: p g(t)", "sum to 1"),
    ("S1 -> S2: λ₁", "S1 -> S2 λ₁", "needs a rate"),
    ("S1 -> S2: λ₁", "S1 -> S2:k", "unknown parameter"),
    ("S1 -> S2: λ₁", "S1 -> s2: λ₁", "never left"),
    ("S1 -> S2: λ₁", "S1", "as an arrow"),
    ("S1 -> S2: λ₁", "S5 -> S2: λ₁", "unreachable"),
    ("- S1 -> S2", "S1 -> S2", "Begin each item"),
]
IN_A_PLANT = [
    ("count: 3", "count: 5/2", "whole number"),
    ("repair: 0.05", "repair: -1", "not negative"),
    ("repair: 0.05", "repair: lognormal(3)", "sigma"),
    ("repair: 0.05", "repiar: 0.05", "unknown key"),
    ("crew: fitter", "crew: fiter", "unknown crew"),
    ("failure: 2e-6", "failure: 2e-6 +", "cannot read"),
    ("test: 8760", "test: T", "unknown parameter"),
    ("repairmen: 1", "repairmen: 0", "whole number"),
    ("and valve", "and valv", "unknown unit"),
    ("up: line", "up: lines", "unknown unit"),
    ("up: line", "up: valve", "never mentions"),
    ("while_down: run", "while_down: go", "unknown choice"),
]


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        pytest.param(text, *each, id=each[1])
        for text, mistakes in ((DIAGRAM, IN_A_DIAGRAM), (PLANT, IN_A_PLANT))
        for each in mistakes
    ],
)
def test_a_mistake_is_marked_at_its_line(text, old, new, words, tmp_path):
    parts = []
    jobs.run({"job": "look", "text": text.replace(old, new)}, tmp_path, parts.append)
    said = [each for part in parts for each in part.get("problems") or part.get("warnings", [])]
    line = text[: text.index(old)].count("\n") + 1
    assert [each["lines"] for each in said if words in each["message"]] == [[line]], said
