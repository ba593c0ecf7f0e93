"""What the page is given for each kind of model."""

import base64
import codecs
import logging
import re

import pytest
from support import refuses, written

import rpgt
from rpgt.workbench import jobs
from rpgt.workbench.opened_file import OpenedFile

SWITCH = """\
parameters: {λ: 0.01, p: 0.8, q: 1 - p, μ: 0.5, price: 100}
up: [S0]
profit: price*availability
transitions:
  - S0 -> S1: qλ
  - S1 -> S0: μ
"""
CHOICE = """\
parameters: {λ: 1}
up: [good]
transitions:
  - good -> bad: λ
  - {from: bad, to: good, rate: 1, choice: slow}
  - {from: bad, to: good, rate: 3, choice: fast}
"""
VOTE = """\
parameters: {n: 3, k: 2, T: 100, λ: 0.001}
units:
  valve: {count: n, needs: k, failure: λ, test: T}
while_down: run
"""


@pytest.fixture
def ask(tmp_path):
    """The parts of an answer, as one. Problems and warnings are their words."""

    def answer(text, job="look", **asked):
        parts = []
        jobs.run({"job": job, "text": text, **asked}, tmp_path, parts.append)
        said = {
            kind: " ".join(each["message"] for part in parts for each in part.get(kind, []))
            for kind in ("problems", "warnings")
        }
        return {key: each for part in parts for key, each in part.items()} | said

    return answer


@pytest.fixture
def tab(ask):
    return lambda text, view, **fields: ask(text, "tab", view=view, fields=fields)


def rows(answer):
    found = (re.findall(r"<td[^>]*>(.*?)</td>", row) for row in answer["tables"].split("<tr>"))
    return [row for row in found if row]


def sliders(answer):
    return {each["name"]: each.get("stops") for each in answer["controls"]["parameters"]}


def records(content):
    return {"file": "records.csv", "content": base64.b64encode(content.encode()).decode()}


def test_a_parameter_without_a_value_leaves_the_drawing_and_the_sliders(ask):
    answer = ask(text := SWITCH.replace("λ: 0.01", "λ: "))
    assert "<svg" in answer["picture"]
    assert (sliders(answer)["μ"][-1], sliders(answer)["p"][-1]) == (5, 1)
    assert answer["problems"].startswith("line 1: parameter λ: it has no value. Type one")
    assert rows(ask(text, values={"λ": "0.5"}))[0] == ["mtsf", "10"]  # 1/(qλ)
    assert ask(VOTE.replace("λ: 0.001", "λ: "))["problems"].startswith("line 1: parameter λ")


def test_the_slider_of_a_probability_ends_at_one(ask):
    stops = sliders(ask(SWITCH))
    assert (stops["p"][0], stops["p"][-1], stops["μ"][-1], stops["q"]) == (0, 1, 5, None)


@pytest.mark.parametrize(
    ("text", "name", "ends"),
    [
        (SWITCH, "p", ["0.4", "1"]),
        (SWITCH, "q", ["0.1", "0.4"]),
        (SWITCH, "λ", ["0.005", "0.02"]),
        (VOTE, "k", ["1", "3"]),
        (VOTE, "n", ["2", "6"]),
    ],
    ids=["probability", "follower", "rate", "needs", "count"],
)
def test_a_curve_runs_from_half_to_twice_as_far_as_the_model_allows(text, name, ends, tab):
    found = rows(tab(text, "curve", parameter=name, measure="availability"))
    assert [found[0][0], found[-1][0]] == ends


def test_the_tabs_of_a_model_with_choices_keep_to_its_best_policy(tab):
    curve = tab(CHOICE, "curve", parameter="λ", measure="availability")
    assert rows(curve)[-1] == ["2", "0.6"]  # 3/(3 + λ)
    assert "fast in bad" in curve["warnings"]
    assert rows(tab(CHOICE, "sensitivity", measure="availability"))[0][1] == "-0.1875"
    assert rows(tab(CHOICE, "time", measure="unavailability", until="50"))[-1] == ["50", "0.25"]
    assert "(good, bad, good)" in tab(CHOICE, "circuits")["page"]


@pytest.mark.parametrize(
    "text",
    [VOTE, SWITCH.replace("S0: μ", "S0: g(t)") + "clocks: {g: every(100)}"],
    ids=["plant", "diagram"],
)
def test_a_curve_that_is_too_coarse_for_the_tests_says_so(text, tab):
    assert "every 100" in tab(text, "time", measure="unavailability", until="9000")["warnings"]
    fine = tab(text, "time", measure="unavailability", until="400")
    assert (fine["warnings"], fine["problems"]) == ("", "")


@pytest.mark.parametrize(
    ("text", "name"),
    [(SWITCH, "price"), (SWITCH, "p"), (SWITCH, "q"), (VOTE, "n")],
    ids=["price", "probability", "follower", "count"],
)
def test_times_fit_only_rates_and_mean_times(text, name, tab):
    lives = records("hours\n10\n30\n")
    answer = tab(text, "fit", target=name, **lives)
    assert (answer["problems"].split()[0], answer.get("values")) == (name, None)
    assert tab(text, "fit", target="λ", **lives)["values"] == {"λ": "0.05"}


@pytest.mark.parametrize(
    ("content", "fields", "field"),
    [
        ("start,end\n2025-01-06,2025-01-16\n", {}, "The model's time unit"),
        ("start,end\n01/02/2025,03/04/2025\n", {"time_unit": "days"}, "“day first” under Dates"),
        ("time,cens\n1,0\n2,1\n", {}, "“event=cens” under Columns"),
    ],
    ids=["unit", "dates", "columns"],
)
def test_a_hint_names_the_field_and_no_option(content, fields, field, tab):
    said = tab(SWITCH, "fit", target="λ", **fields, **records(content))["problems"]
    assert (field in said, "--" in said) == (True, False), said


def test_dates_may_have_the_year_first(tab):
    lives = records("start,end\n25-01-06,25-01-16\n")
    answer = tab(SWITCH, "fit", target="λ", dates="year", time_unit="days", **lives)
    assert answer["values"] == {"λ": "0.1"}


@pytest.mark.slow
def test_what_a_paper_leaves_out_is_told(ask):
    before = list(logging.getLogger("rpgt").handlers)
    answer = ask(SWITCH.replace("λ: 0.01", "λ: "), "download", what="paper", kind="docx")
    assert answer["file"]
    assert "Left out of Numerical study" in answer["warnings"]
    assert logging.getLogger("rpgt").handlers == before


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := written(tmp_path, "model.yaml", SWITCH)).chmod(0o444)
    file = OpenedFile(path)
    with refuses("read-only"):
        file.save("new", path.name, file.read()["stamp"])
    assert path.read_text("utf-8") == SWITCH


def test_a_file_of_windows_keeps_its_line_ends(tmp_path):
    (path := tmp_path / "model.yaml").write_bytes(codecs.encode("a\r\nb\r\n", "utf-16"))
    file = OpenedFile(path)
    file.save("a\nc\n", path.name, file.read()["stamp"])
    assert path.read_bytes() == b"a\r\nc\r\n"


def test_json_with_a_mistake_is_opened_to_be_mended(tmp_path):
    text = '{"up": [0], "transitions": [{"0 -> 1": "x"}, {"1 -> 0": 1}]}'
    opened = OpenedFile(written(tmp_path, "model.json", text)).read()
    mended = written(tmp_path, "model.yaml", opened["text"].replace('"x"', "4"))
    assert (opened["name"], rpgt.solve(rpgt.load(mended)).mtsf) == ("", 0.25)
