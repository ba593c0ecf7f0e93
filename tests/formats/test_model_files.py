import contextlib
import os

import networkx as nx
import pytest
from families import diagram, one_unit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ROOT, SERIES, close, each_example

import rpgt
from rpgt import testing

TEXT = SERIES.read_text(encoding="utf-8")
SMALL = "states:\n  0: {up: true}\n  1: {up: false}\ntransitions:\n  - {from: 0, to: 1, rate: 1}\n"


def load(tmp_path, content, name="model.yaml", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return rpgt.load(tmp_path / name, **options)


def test_the_frozen_file():
    system = rpgt.load(ROOT / "tests/data/format_1.yaml")
    assert system.states == (0, "no", (1, "a"), "0")
    cycle = 1 + 1 + 0.75 * 0.5 + 0.25 / 4
    assert rpgt.solve(system).profit == close((150 - 0.375 - 1.5 + 1 - 0.75) / cycle)
    assert rpgt.solve(system).mtsf == close(4 * 2 + 3 * 0.5)
    assert (system.name, system.graph.nodes[0]["label"]) == ("Every key of format 1", "new")


@each_example
@pytest.mark.parametrize("ending", ["yaml", "json", "xlsx"])
def test_examples_save_and_load_back_equal(name, ending, tmp_path):
    rpgt.save(rpgt.example(name), tmp_path / f"model.{ending}")
    assert rpgt.load(tmp_path / f"model.{ending}") == rpgt.example(name)


names = st.recursive(
    st.integers()
    | st.text()
    | st.sampled_from(["0", "1.0", "no", "null", "~", "1e3", "<<", "\xa0a", "a:\xa0", True, 0.5]),
    lambda inner: st.tuples(inner, inner | st.none()) | st.frozensets(inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=150)
@given(testing.diagrams() | testing.discrete_diagrams() | testing.general_diagrams(), st.data())
def test_any_system_saves_and_loads_back_equal(tmp_path_factory, graph, data):
    states = data.draw(st.lists(names, min_size=len(graph), max_size=len(graph), unique=True))
    graph = nx.relabel_nodes(graph, dict(enumerate(states)))
    graph.graph.update(
        initial=states[0],
        name=data.draw(st.text()),
        parameters={"x": data.draw(st.floats(-1e300, 1e300))},
    )
    graph.nodes[states[0]].update(
        label=data.draw(st.text()), busy=data.draw(st.sampled_from([True, ["no"], "y", ["a", "b"]]))
    )
    for ending in ("yaml", "json"):
        path = tmp_path_factory.getbasetemp() / f"any.{ending}"
        rpgt.save(graph, path)
        assert rpgt.load(path) == rpgt.System(graph)


def test_scipy_laws_are_saved(tmp_path):
    system = rpgt.System(one_unit(repair=stats.fisk(3, scale=2)))
    rpgt.save(system, tmp_path / "model.yaml")
    assert rpgt.load(tmp_path / "model.yaml") == system


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("true", "Yes").replace("false", "NO"),
        TEXT.replace("states", "States")
        .replace("up:", "UP:")
        .replace("from", "From")
        .replace("exponential(rate", "Exponential(Rate"),
        TEXT.replace("0.005", "5e-3").replace("to: 0", 'to: "0"').replace("to: 2", "to: 2.0"),
        TEXT.replace("λ1", "λ₁").replace(" - C", " − C"),
        TEXT.replace("\n  ", "\n\xa0\xa0").replace(": {", ":\xa0{"),
        "---\n" + TEXT + "...\n",
        TEXT.replace("1: {up", "1: &down {up").replace(
            "3: {up: false, busy: true,", "3: {<<: *down,"
        ),
    ],
    ids=range(13),
)
def test_files_as_people_save_them(series, tmp_path, content):
    assert load(tmp_path, content) == series


def test_code_pages(series, tmp_path):
    with pytest.warns(rpgt.ModelWarning, match="Greek"):
        assert load(tmp_path, TEXT.encode("cp1253")) == series
    with pytest.warns(rpgt.ModelWarning, match="Western"):
        assert (
            load(tmp_path, ("name: Système réparé\n" + SMALL).encode("cp1252")).name
            == "Système réparé"
        )
    assert (
        load(tmp_path, ("name: насос\n" + SMALL).encode("cp1251"), encoding="cp1251").name
        == "насос"
    )


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SMALL.replace("rate: 1", "rate: 0,5"), "line 5: .*decimal comma"),
        (SMALL.replace("rate: 1", "rate: 0, 5e-3"), "decimal comma"),
        (SMALL + "parameters: {a: 0,5}", "decimal comma"),
        (SMALL + "parameters:\n  a: 0,5", "line 7: .*decimal comma"),
        (SMALL + "clocks:\n  g: weibull(shape=2,5, scale=1)", "decimal comma"),
        (SMALL + "clocks: {g: weibull(shape=2, scale=1)}", "put it in quotes"),
        (SMALL.replace("rate: 1", "rate: 1, Rate: 2"), "line 5: duplicate key 'rate'"),
        (SMALL.replace("  1:", '  "0":'), "line 3: state 0: it is defined twice"),
        (SMALL.replace("rate", "rat"), "line 5: .*Did you mean 'rate'"),
        (SMALL.replace("to: 1", "to: 7"), "line 5: .*unknown state 7"),
        (SMALL.replace("to: 1, ", ""), "line 5: .*'to'.*missing"),
        (SMALL.replace("states", "sates"), "line 1: .*Did you mean 'states'"),
        (SMALL.replace("true", "maybe"), "not true or false"),
        (SMALL.replace("  0", "\t0"), "not tabs"),
        (SMALL.replace("rate: 1", "rate: !!python/object/apply:os.getcwd []"), "not a number"),
        ("format: 2\n" + SMALL, "Upgrade"),
        (TEXT.encode() + b"# \xe9", "damaged character on line 31"),
        ("", "empty"),
        ("a: " + "[" * 100_000, "nest"),
        ("a:\n" + "- " * 60, "nested"),
        (BOMB, "aliases"),
        ("a: &a [*a]", "no anchor"),
    ],
    ids=lambda each: str(each[-25:]),
)
def test_bad_files(tmp_path, content, cause):
    with pytest.raises(rpgt.ModelError, match=cause):
        load(tmp_path, content)


def test_bad_json_and_huge_files(tmp_path):
    for content, cause in (
        ("[" * 100_000, "nested"),
        ('{"name": 1, "name": 2}', "duplicate"),
        ("{", "line 1"),
    ):
        with pytest.raises(rpgt.ModelError, match=cause):
            load(tmp_path, content, "model.json")
    with open(tmp_path / "huge.yaml", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(rpgt.ModelError, match="larger than"):
        rpgt.load(tmp_path / "huge.yaml")


@st.composite
def damaged(draw, text):
    pieces = st.sampled_from(
        [
            *'{}[]:,-"\n 0;',
            "",
            "null",
            "*a",
            "&a ",
            "? ",
            "<<: ",
            "{a: b}",
            "[]",
            "λ",
            "1e400",
            "true",
        ]
    )
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(pieces) + text[start + draw(st.integers(0, 12)) :]
    return text


FROZEN = (ROOT / "tests/data/format_1.yaml").read_text(encoding="utf-8")
OTHERS = {
    "json": '{"parameters": {"a": 1}, "states": {"0": {"up": true}}, '
    '"transitions": [{"from": 0, "to": 0, "rate": "a"}]}',
    "csv": "from,to,rate\n0,1,0.5\n1,0,2\n",
    "drn": "@type: CTMC\n@nr_states\n2\n@model\n"
    "state 0 !1 init up\naction 0\n1 : 1\nstate 1 !2\naction 0\n0 : 2\n",
}


@settings(max_examples=600)
@given(
    st.tuples(st.just("yaml"), damaged(FROZEN) | damaged(TEXT))
    | st.tuples(
        st.sampled_from(["yaml", "json", "csv", "xlsx", "drn", "tra"]), st.text() | st.binary()
    )
    | st.one_of(st.tuples(st.just(ending), damaged(text)) for ending, text in OTHERS.items())
)
@pytest.mark.filterwarnings("ignore::rpgt.ModelWarning")
def test_any_file_gives_a_system_or_a_model_error(tmp_path_factory, file):
    ending, content = file
    with contextlib.suppress(rpgt.ModelError):
        system = load(
            tmp_path_factory.getbasetemp(),
            content,
            f"fuzz.{ending}",
            down=[1] if ending == "csv" else None,
        )
        assert isinstance(system, rpgt.System)


def test_a_failed_save_leaves_the_old_file(series, tmp_path, monkeypatch):
    path = tmp_path / "model.yaml"
    path.write_text("old")
    with pytest.raises(rpgt.ModelError, match="cannot be written"):
        rpgt.save(diagram([(object(), 1, 1)]), path)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rpgt.save(series, path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("model.yaml", "old")]
