import pytest
from families import one_unit, pools
from support import close

import rpgt

TRA = "3 4\n0 1 0.5 fail\n1 0 2\n1 2 .5\n2 0 1e0\n"
LAB = '0="init" 1="deadlock" 2="broken" 3="worn"\n0: 0\n1: 3\n2: 2 3\n'
DRN = """// A comment
@type: CTMC
@value_type: double
@parameters

@reward_models
cost
@nr_states
3
@nr_choices
3
@model
state 0 !0.5 [0] init
//[x=0]
\taction 0 [1]
\t\t1 : 1/2
state 1 !2.5 [1, 2] worn
\taction __NOLABEL__ [0]
\t\t0 : 2
\t\t2 : 0.5
state 2 !1 [0] "broken" worn
\taction 0 [0]
\t\t0 : 1
"""


@pytest.fixture
def folder(tmp_path):
    for ending, text in (("tra", TRA), ("lab", LAB), ("drn", DRN)):
        (tmp_path / f"m.{ending}").write_text(text)
    return tmp_path


@pytest.mark.parametrize("ending", ["tra", "drn"])
def test_reading(folder, ending):
    solution = rpgt.solve(rpgt.load(folder / f"m.{ending}", down="broken"))
    assert (solution.mtsf, solution.unavailability, solution.worn) == close((12, 1 / 13, 3 / 13))
    assert rpgt.solve(rpgt.load(folder / f"m.{ending}", down="!init")).mtsf == 2
    with pytest.raises(rpgt.ModelError, match=r"no label says.*broken"):
        rpgt.load(folder / f"m.{ending}")


@pytest.mark.parametrize("ending", ["tra", "drn"])
def test_round_trips(tmp_path, ending):
    path, (rates, up) = tmp_path / f"m.{ending}", pools(15)
    for system in (
        rpgt.System.from_matrix(rates, up, 3, busy=~up, tags={"good": up}),
        rpgt.System.from_matrix([[0, 0.25], [0, 0]], [1, 0], time="discrete"),
        rpgt.System.from_matrix([[0, 1], [1, 0]], [1, 0]),
    ):
        rpgt.save(system, path)
        assert rpgt.load(path) == system
    named = rpgt.example("geometric_series")
    with pytest.warns(rpgt.ModelWarning, match="no place for the profit"):
        rpgt.save(named, path)
    for measure in ("mtsf", "availability", "busy_A"):
        assert rpgt.solve(rpgt.load(path))[measure] == close(rpgt.solve(named)[measure])
    with pytest.raises(rpgt.ModelError, match="only exponential"):
        rpgt.save(one_unit(repair="weibull(2, 1)"), path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TRA.replace("3 4", "3 5"), "announces 5"),
        (TRA.replace("1 2 .5", "1 3 .5"), "from 0 to 2"),
        (TRA.replace("3 4", "3 4 4"), "two numbers"),
        (TRA.replace("3 4", f"{10**12} 4"), "more than"),
        ("3 3\n0 1 1\n1 2 1\n2 0 1\n", "chances or rates"),
    ],
)
def test_bad_files(folder, text, cause):
    (folder / "m.tra").write_text(text)
    with pytest.raises(rpgt.ModelError, match=cause):
        rpgt.load(folder / "m.tra", down="broken")
