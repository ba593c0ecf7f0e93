"""What holds for every plant."""

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from named_members import Named
from support import any_classes, any_keys, any_linear, close, few

import rpgt
from rpgt import testing
from rpgt.model.system import plant_of

pytestmark = [
    any_keys,
    any_classes,
    any_linear,
    pytest.mark.filterwarnings("ignore:.*(has no effect|their order changes)"),
]


def keys_of(system):
    return plant_of(system).document()


def whole(system):
    return rpgt.solve(system, "elimination").to_dict()


def same(first, second, relative=1e-9):
    return {name: first[name] for name in second} == pytest.approx(second, rel=relative, abs=1e-13)


@few(60)
@given(testing.plants(4))
def test_counted_members_equal_named_ones(system):
    assume(len(system.states) < 150)
    assert same(whole(system), Named(keys_of(system)).measures())


@few(25)
@given(testing.plants(3, tests=True))
def test_counted_members_equal_named_ones_under_tests(system):
    keys = keys_of(system)
    # Members that are found together join the line in their order, which counting cannot know.
    assume(len(system.states) < 60 and not any(map(is_found_in_two_modes, keys["units"].values())))
    assert same(whole(system), Named(keys).measures(), 1e-8)


def is_found_in_two_modes(unit):
    return unit["count"] > 1 and sum("test" in mode for mode in unit.get("modes", {}).values()) > 1


@few(25)
@given(testing.plants(4))
def test_the_technique_equals_the_linear_solver(system):
    assume(len(system.states) < 40)
    testing.assert_methods_agree(system, exact=True)


@few(10)
@given(testing.plants(2, repairs=st.sampled_from(["weibull(2, 1)", "deterministic(1)"])))
def test_the_technique_equals_the_linear_solver_under_laws(system):
    assume(len(system.states) < 12)
    testing.assert_methods_agree(system)


@few(20)
@given(testing.plants(2, while_down="run"), testing.plants(2, while_down="run"))
def test_independent_units_multiply(first, second):
    one = keys_of(first)
    other = renamed(keys_of(second))
    both = {key: one.get(key, {}) | other.get(key, {}) for key in ("units", "crews")}
    either = rpgt.plant(**both, up=f"({one['up']}) or ({other['up']})", while_down="run")

    def down(system):
        solution = rpgt.solve(system, "elimination")
        return solution.mean_down_time * solution.failure_frequency

    assert down(either) == close(down(first) * down(second), 1e-9)


def renamed(value):
    """With other names for the units and the crews."""
    if isinstance(value, dict):
        return {renamed(key): renamed(each) for key, each in value.items()}
    if isinstance(value, str):
        for old in ("u0", "u1", "fitter", "wirer"):
            value = value.replace(old, f"other_{old}")
    return value


@few(30)
@given(testing.plants(4))
def test_a_crew_with_a_repairman_for_each_member_equals_none(system):
    keys = keys_of(system)
    for crew in keys.get("crews", {}).values():
        crew["repairmen"] = 4
    ample = rpgt.plant(**keys)
    for unit in keys["units"].values():
        unit.pop("crew", None)
    none = rpgt.plant(**keys | {"crews": {}})
    assert len(ample.states) == len(none.states)
    assert same(whole(ample), whole(none))


@few(30)
@given(
    testing.plants(4, tests=True, repairs=st.just("weibull(2, 1)")),
    st.sampled_from(["yaml", "json", "xlsx"]),
)
def test_a_saved_plant_opens_whole(tmp_path_factory, system, ending):
    path = tmp_path_factory.mktemp("plant") / f"plant.{ending}"
    rpgt.save(system, path)
    assert rpgt.load(path) == system


@few(25)
@given(testing.plants(4))
def test_its_diagram_by_itself_is_the_same_model(system):
    assume(len(system.states) < 150)
    assert same(whole(system), whole(rpgt.System(system.graph)), 1e-12)


@few(40)
@given(testing.plants(5))
def test_the_foreseen_size_is_not_above_the_true_one(system):
    assert plant_of(system).generation.foresight.states <= 1.2 * len(system.states)
