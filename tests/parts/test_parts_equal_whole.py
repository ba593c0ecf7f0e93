"""In parts equals whole, on every plant that is small enough for both."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from named_members import Named
from support import any_classes, any_keys, close, few

import rpgt
from rpgt import testing
from rpgt.model.system import plant_of
from rpgt.parts.over_time import TransientInParts
from rpgt.parts.split_plant import SplitPlant

pytestmark = [
    any_keys,
    any_classes,
    pytest.mark.filterwarnings("ignore:.*(has no effect|their order changes)"),
]
TIMES = np.array([0, 0.01, 2, 2.5, 6, 13.7])


def splits(system, most):
    return len(system.states) < most and SplitPlant.of(plant_of(system)).count > 1


def assert_same_long_run(system, relative):
    whole = rpgt.solve(system, "elimination").to_dict()
    assert rpgt.solve(system, "parts").to_dict() == close(whole, relative)


def assert_same_curves(system, relative):
    whole = rpgt.transient(rpgt.System(system.graph), TIMES)
    parts = TransientInParts(SplitPlant.of(plant_of(system)), TIMES)
    for name in whole:
        assert parts[name] == pytest.approx(whole[name], rel=relative, abs=relative * 1e-4), name


@few(40)
@given(testing.plants(5, while_down="run"))
def test_rates_in_fractions(system):
    assume(splits(system, 40))
    whole = rpgt.solve(system, "elimination", exact=True).to_dict()
    assert rpgt.solve(system, "parts", exact=True).to_dict() == whole


@few(20)
@given(testing.plants(4, while_down="run", tests=True))
def test_calendars_in_the_long_run(system):
    assume(splits(system, 80) and plant_of(system).plant.calendars)
    assert_same_long_run(system, 1e-8)


@few(15)
@given(testing.plants(4, while_down="run", tests=True))
def test_over_time(system):
    assume(splits(system, 80))
    assert_same_curves(system, 1e-8)


@few(8)
@given(
    testing.plants(2, while_down="run", repairs=st.sampled_from(["weibull(2, 1)", "uniform(1, 2)"]))
)
def test_laws(system):
    assume(splits(system, 10))
    assert_same_long_run(system, 1e-6)


@few(25)
@given(testing.plants(4, tests=True))
def test_importances_are_their_definitions(system):
    keys = plant_of(system).document()
    assume(len(system.states) < 50 and "modes" not in str(keys))
    named, found = Named(keys), rpgt.importance(system)
    figures = {unit: named.importance(unit) for unit in keys["units"]}
    failures = sum(each[3] for each in figures.values())
    for unit, (down, if_down, if_up, sets_off) in figures.items():
        own = found[unit]
        assert (
            own.birnbaum,
            own.criticality,
            own.achievement,
            1 / own.reduction,
            own.share_of_failures,
        ) == pytest.approx(
            (if_down - if_up, 1 - if_up / down, if_down / down, if_up / down, sets_off / failures),
            rel=1e-7,
            abs=1e-8,
        )
