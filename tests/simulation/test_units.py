"""The simulation of a plant from its units, beside the solver and theory."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import plant_families as families
import pytest
from families import one_unit
from hypothesis import given
from scipy import stats
from support import ROOT, few, python, refuses

import rpgt
import rpgt.testing
from rpgt.model.system import model_of
from rpgt.model.values import Values
from rpgt.simulation.estimates import independent_check
from rpgt.simulation.units.hazards import knots_of

PLANTS = sorted((ROOT / "tests/data/plants").glob("*.yaml"))
MEASURES = ("availability", "unavailability", "failure_frequency", "busy", "visits")
SURE = 1 - 1e-5


def independent(count, **more):
    """In series, each with its own repairman, and too many states for a diagram."""
    life, repair = "weibull(shape=1.5, mean={})", "lognormal(sigma=0.5, mean=8)"
    units = {
        f"u{n}": {"failure": life.format(500 + 50 * n), "repair": repair} for n in range(count)
    }
    availability = math.prod(1 - 8 / (508 + 50 * n) for n in range(count))
    return rpgt.plant(units, while_down="run", **more), availability


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("weibull(2, 1000)", stats.weibull_min(2, scale=1000)),
        ("lognormal(mu=2, sigma=1)", stats.lognorm(1, scale=math.e**2)),
        ("uniform(1, 3)", stats.uniform(1, 2)),
    ],
)
def test_a_table_of_hazards_follows_its_law_far_into_both_tails(text, reference):
    law = Values(model_of(one_unit(repair=text))).law("repair")
    log_times, log_hazards = knots_of(law).T
    shares = np.array([1e-9, 1e-4, 0.3, 0.9, 1 - 1e-6])
    hazards = np.exp(np.interp(np.log(reference.ppf(shares)), log_times, log_hazards))
    assert hazards == pytest.approx(-np.log1p(-shares), rel=0.1, abs=0)
    assert hazards[1:4] == pytest.approx(-np.log1p(-shares[1:4]), rel=3e-5, abs=0)


def test_it_shares_no_code_with_the_generator():
    sources = [each.read_text("utf-8") for each in (ROOT / "rpgt/simulation").rglob("*.py")]
    assert len(sources) > 20
    assert not any("plants.diagram" in each for each in sources)


def test_a_small_plant_is_simulated_without_numba():
    code = (
        "import sys; sys.modules['numba'] = None; import rpgt\n"
        "units = {f'u{n}': {'failure': 0.01 * n, 'repair': 1} for n in range(1, 9)}\n"
        "plant = rpgt.plant(units, while_down='run')\n"
        "found = rpgt.simulate(plant, 1, replications=200, confidence=0.9999).availability\n"
        "print(found.low, found.high)"
    )
    low, high = map(float, python("-c", code).stdout.split())
    assert low < math.prod(1 / (1 + 0.01 * n) for n in range(1, 9)) < high < low + 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the simulation saw too few")
@pytest.mark.parametrize("path", PLANTS, ids=lambda path: path.stem)
def test_the_reference_plants_agree_with_their_diagrams(path):
    system = rpgt.load(path)
    solution, estimates = rpgt.solve(system), independent_check(system, SURE)
    for name in (*MEASURES, "mtsf"):
        assert solution[name] in estimates[name], name
    assert estimates.unavailability.within(0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rpgt.AccuracyWarning", "ignore::rpgt.ModelWarning")
@few(25)
@given(rpgt.testing.plants(4))
def test_any_plant_agrees_with_its_diagram(system):
    solution, estimates = rpgt.solve(system), independent_check(system, SURE)
    for name in (*MEASURES, "mtsf"):
        assert solution[name] in estimates[name], name


@pytest.mark.slow
def test_ageing_units_that_are_independent_multiply():
    system, availability = independent(30)
    estimates = rpgt.simulate(system, 1, confidence=SURE)
    assert availability in estimates.availability
    assert estimates.availability.within(0.005)
    assert "from its units" in str(estimates)


@pytest.mark.slow
def test_curves_and_the_present_value_from_the_units():
    rates, times, discount = 0.01 * np.arange(1, 11), np.array([0.5, 2, 10]), 0.05
    units = {f"u{n}": {"failure": rate, "repair": 1} for n, rate in enumerate(rates)}
    system = rpgt.plant(units, while_down="run", profit="-busy", discount=discount)
    down = rates / (1 + rates) * -np.expm1(-np.outer(times, 1 + rates))
    curves = rpgt.simulate(system, 1, times=times, confidence=SURE)
    expected = {"availability": (1 - down).prod(1), "reliability": np.exp(-rates.sum() * times)}
    for name, values in expected.items():
        assert np.all((curves[name].low < values) & (values < curves[name].high)), name
    worth = rpgt.simulate(system, 1, confidence=SURE).present_value
    assert rpgt.solve(system, "linear").present_value in worth
    assert worth.within(0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rpgt.AccuracyWarning")
def test_the_mean_life_of_a_plant_that_is_never_mended():
    units = {f"u{n}": {"failure": "weibull(2, 1000)"} for n in range(9)}
    estimates = rpgt.simulate(rpgt.plant(units, while_down="run"), 1, confidence=SURE)
    assert 1000 / 3 * math.gamma(1.5) in estimates.mtsf
    assert estimates.mtsf.within(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("rare", [False, True])
def test_the_workers_do_not_matter(rare):
    system = families.workshop(4)
    alone = dict(rpgt.simulate(system, 1, replications=2100, rare=rare))
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, get_context("spawn"))):
        with pool:
            shared = rpgt.simulate(system, 1, replications=2100, rare=rare, executor=pool)
        assert dict(shared) == alone


def test_a_plant_with_no_diagram_has_no_log():
    with refuses("a log names a diagram's states"):
        rpgt.simulate(families.workshop(25), log=10)
