"""GraphML, GML and DOT as other tools write them. Two states of rates λ and μ have MTSF 1/λ."""

import networkx as nx
import pytest
from support import FAULTS, close, refuses, warns, written

import rpgt

pytestmark = pytest.mark.filterwarnings("error::rpgt.ModelWarning")


def solved(path, **options):
    return rpgt.solve(rpgt.load(path, **options))


def dot(folder, body):
    return written(folder, "g.dot", f"digraph {{ {body} }}")


def graphml(folder, body, keys=""):
    spaces = (
        'xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml"'
    )
    graph = f'<graph edgedefault="directed">{body}</graph>'
    return written(folder, "g.graphml", f"<graphml {spaces}>{keys}{graph}</graphml>")


@pytest.mark.parametrize(
    ("name", "options", "measure", "value", "said"),
    [
        ("exponent.gml", {}, "mtsf", 50_000, "rates from `rate`"),
        ("zero_label.dot", {"down": "broken"}, "mtsf", 250, "rates from `weight`"),
        (
            "rounded_label.dot",
            {"down": "broken", "time": "discrete"},
            "mtsf",
            0.528 / 0.014**2,
            "not used: the edges' `label`",
        ),
        ("backwards.dot", {}, "availability", 0.9, "2 arrows drawn backwards"),
        ("invisible.dot", {}, "availability", 0.9, "1 invisible edge"),
        ("prism_actions.dot", {"down": 2}, "mtsf", 2650, "rates from `label`"),
    ],
)
def test_what_is_drawn_is_read(name, options, measure, value, said):
    solution = solved(FAULTS / name, **options)
    assert solution[measure] == close(value)
    assert said in solution.reading


@pytest.mark.parametrize(
    "body",
    [
        "a -> b [label=0.25, dir=both]",
        "a; b -> a [label=0.25, dir=both, arrowhead=none]",
        "a; edge [dir=back]; b -> a [rate=0.25]",
        "a -> b [label=2.5e-01]",
        'a -> b [label="25%"]',
        'a -> b [xlabel=" 1/4\\n"]',
        "a -> b [label=<2.5&times;10<sup>-1</sup>>]",
        'a -> b [label="wear: 0.25"]',
        "a -> b [label=0.25, weight=10]",
        'a -> b [label="fails", weight=0.25]',
        'a -> b [label="0.2", weight=0.25]',
        'parameters="{λ: 0.25}"; a -> b [label="&lambda;", weight=3]',
        "a -> b [Rate=0.25]",
        'b; i [shape=point]; i -> a; a -> b [label=0.25]; b -> a [label="1"]',
        'b [label="1: {}"]; a [label="0: {init, ok}"]; a -> b [label=0.25]',
        'key [shape=plaintext]; a -> b [label=0.25]; key -> a [style="invis,bold"] /* } */',
        "a -> b [label=0.25]; a -> b [color=transparent, weight=5]",
    ],
)
def test_ways_to_draw_a_rate_in_dot(tmp_path, body):
    assert solved(dot(tmp_path, body), down="b").mtsf == close(4)


def test_a_double_arrow_is_two_transitions(tmp_path):
    assert solved(dot(tmp_path, "a -> b [label=3, dir=both]"), down="b").availability == 0.5


@pytest.mark.parametrize(
    ("body", "doubt"),
    [
        ("a -> b [label=0.25, weight=0.7]", "not its weight 0.7"),
        ("a -> b [rate=0.25, label=0.7]", "not its label 0.7"),
        ("a -> b [label=0.25]; b -> a [weight=2]", "no label as others do"),
        ("a -> b [label=0.25, dir=none]", "no arrowhead"),
        ('a -> b [label="1/4", dir=both]', "both ways"),
        ("a -> b [rate=0.25, style=invis]", "invisible"),
        ("a -> b [label=0.25]; a -> b [label=1, style=invis]", "invisible"),
        ("a -> b [label=0.25, timeUnit=years]", "'timeUnit' is not used"),
        ("a -> b [label=0.25]; a [capcity=0.5]", "Did you mean 'capacity'"),
        ("a -> b [label=0.25] } digraph { a -> b [label=1]", "only the first"),
        ("a [shape=point]; a -> b [label=0.25]", "mark of the start"),
    ],
)
def test_what_could_change_the_answer_is_a_warning(tmp_path, body, doubt):
    with warns(doubt):
        assert solved(dot(tmp_path, body), down="b").mtsf == close(4)


def test_choices_are_refused(tmp_path):
    body = 'n [shape=point]; a -> n [arrowhead=none, label="0:go"]; n -> b [label=1]'
    with refuses("choices"):
        rpgt.load(dot(tmp_path, body), down="b")


def test_gml_as_igraph_writes_it(tmp_path):
    text = """Creator "igraph" Version 1 graph [ directed 1
    node [ id 0 name "ok" size NaN ] node [ id 1 name "broken 2e-05" ]
    edge [ source 0 target 1 weight 2e-05 ] edge [ source 0 target 1 weight 3E-5 ]
    edge [ source 1 target 0 weight 1e+02 color "red" ] ]"""
    path = written(tmp_path, "g.gml", text)
    assert solved(path, down=1).mtsf == solved(path, down="broken 2e-05").mtsf == close(20_000)
    assert rpgt.load(path, down=1).reading == (
        "Read g.gml: 2 states and 3 transitions; rates from `weight`; down in `1`; starts in `0`; "
        "not used: `color`."
    )
    with warns("state of that id"):
        rpgt.load(written(tmp_path, "g.gml", text.replace('"ok"', '"1"')), down=1)


def test_gml_as_yed_and_gephi_write_it(tmp_path):
    nodes = 'graph [ directed 1 node [ id 0 label "a" ] node [ id 1 label "b" ] '
    yed = 'edge [ source 1 target 0 label "0.25" graphics [ sourceArrow "standard" ] ] ]'
    assert solved(written(tmp_path, "g.gml", nodes + yed), down="b").mtsf == 4
    gephi = "edge [ id 7 source 0 target 1 value 0.25 directed 1 ] ]"
    assert solved(written(tmp_path, "g.gml", nodes + gephi), down="b").mtsf == 4
    unweighted = 'edge [ source 0 target 1 value 1.0 label "0.25" ] ]'
    with warns("not its value 1.0"):
        assert solved(written(tmp_path, "g.gml", nodes + unweighted), down="b").mtsf == 4


@pytest.mark.parametrize("ending", ["gml", "graphml"])
def test_what_networkx_writes_is_the_same_system(tmp_path, ending):
    graph = nx.MultiDiGraph(name='a "pump" & λ', initial="b")
    graph.add_node("a", up=False, busy=True)
    graph.add_node("b", up=True, capacity=0.5)
    graph.add_edges_from([("a", "b", {"rate": 1e-7}), ("b", "a", {"rate": 2, "visit": True})])
    graph.add_edge("a", "b", rate="1/3")
    if ending == "gml":
        graph.graph["parameters"] = {"x": 1e-20}
        graph.nodes["a"].update(tags=["one"], pos=[1, 2])
    getattr(nx, f"write_{ending}")(graph, tmp_path / f"g.{ending}")
    assert rpgt.load(tmp_path / f"g.{ending}") == rpgt.System(graph)


def test_graphml_as_yed_writes_it(tmp_path):
    def node(name, label):
        shape = f"<y:ShapeNode><y:NodeLabel>{label}</y:NodeLabel></y:ShapeNode>"
        return f'<node id="{name}"><data key="d">{shape}</data></node>'

    line = '<y:Arrows source="standard" target="none"/><y:EdgeLabel>0.25<y:M/></y:EdgeLabel>'
    data = f'<data key="d"><y:GenericEdge>{line}</y:GenericEdge></data>'
    inner = node("n0::n0", "ok") + node("n0::n1", "broken")
    body = f'<node id="n0"><graph>{inner}</graph></node>'
    body += f'<edge source="n0::n1" target="n0::n0">{data}</edge>'
    solution = solved(
        graphml(tmp_path, body, '<key id="d" yfiles.type="graphics"/>'), down="broken"
    )
    assert (solution.mtsf, list(solution.probabilities)) == (4, ["n0::n0", "n0::n1"])


def test_graphml_loses_no_edge(tmp_path):
    keys = '<key id="w" for="all" attr.name="Weight" attr.type="double"><default>1</default></key>'
    edge = '<edge id="e" source="a" target="b"/>'
    body = f'<node id="a"/><node id="g"><graph><node id="b"/>{edge}</graph></node>{edge}{edge}'
    assert solved(graphml(tmp_path, body, keys), down="b").mtsf == close(1 / 3)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("g.graphml", "<graphml>" + "<graph><node>" * 2000, "nested more than 50"),
        ("g.gml", "graph [ " * 2000, "nested more than 50"),
        ("g.dot", "digraph " + "{" * 2000, "nested more than 50"),
        ("g.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
        ("g.graphml", "<graphml><graph>", "no element found"),
        ("g.gml", "graph [ directed 1 node [ id 0 ] edge [ source 0 target 1 ] ]", "not there"),
        ("g.gml", "graph [\nrate 2 e-05 ]", "line 2: 'e-05' is out of place"),
        ("g.dot", "digraph { a -> }", "Graphviz finds a mistake"),
    ],
    ids=range(8),
)
def test_bad_files(tmp_path, name, text, cause):
    with refuses(cause):
        rpgt.load(written(tmp_path, name, text), down=1)
