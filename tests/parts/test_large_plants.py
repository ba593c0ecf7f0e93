"""Plants that have no diagram, against formulas."""

import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from plant_families import (
    ladder,
    ladder_links,
    ladder_unavailability,
    refinery,
    refinery_availability,
    vault,
)
from scipy import integrate, stats
from support import ROOT, cli, close, refuses

import rpgt
from rpgt.core.errors import ConvergenceError


def plant(units, **keys):
    return rpgt.plant(units, while_down="run", **keys)


def test_a_refinery_of_a_hundred_sections():
    solution = rpgt.solve(refinery(100))
    assert solution.method == "parts"
    assert solution.unavailability == close(1 - refinery_availability(100), 1e-9)


@pytest.mark.parametrize("failure", [1e-3, 1e-17])
def test_a_ladder_keeps_its_digits(failure):
    def down(rate):
        return ladder_unavailability(30, rate / (rate + 0.1))

    solution = rpgt.solve(ladder(30, failure))
    assert solution.unavailability == close(down(failure), 1e-12)
    # Each link's flow times its Birnbaum importance, summed, is this derivative.
    slope = (down(failure * (1 + 1e-5)) - down(failure * (1 - 1e-5))) / 2e-5
    assert solution.failure_frequency == close(slope * (0.1 + failure), 1e-8)


def test_a_vault_is_a_binomial_tail():
    odds = 0.00405 * 6.5 / 365
    solution = rpgt.solve(vault())
    assert solution.unavailability == close(stats.binom.sf(3, 20, odds / (1 + odds)), 1e-10)
    assert solution.failure_frequency == close(
        stats.binom.pmf(3, 20, odds / (1 + odds)) * 17 * 0.00405, 1e-10
    )


def test_what_does_not_split_says_so_and_the_rest_is_given():
    solution, curves = rpgt.solve(ladder(10)), rpgt.transient(ladder(10), [5])
    assert "mtsf" not in solution.to_dict()
    for result, name in ((solution, "mtsf"), (curves, "reliability")):
        assert "does not split" in str(result)
        with refuses(r"does not split.*rpgt\.simulate"):
            getattr(result, name)
    down = 0.001 / 0.101 * -math.expm1(-0.101 * 5)
    assert curves.unavailability[0] == close(ladder_unavailability(10, down), 1e-10)


def test_the_mtsf_of_sections_in_series():
    """Each pair's reliability is a sum of two exponentials."""
    rates = [1e-4 * (1 + index / 12) for index in range(12)]

    def reliability(time):
        whole = 1.0
        for rate in rates:
            fast = (2 * rate + 1 / 8 + math.sqrt(1 / 64 + rate / 2)) / 2
            slow = rate**2 / fast
            whole *= (fast * math.exp(-slow * time) - slow * math.exp(-fast * time)) / (fast - slow)
        return whole

    edges = [0, *np.geomspace(1, 1e8, 25)]
    expected = sum(
        integrate.quad(reliability, *ends, epsrel=1e-13)[0] for ends in itertools.pairwise(edges)
    )
    solution = rpgt.solve(refinery(12, "1/8"))
    assert solution.mtsf == close(expected, solution.errors["mtsf"] + 1e-12)
    assert solution.errors["mtsf"] < 1e-9
    assert rpgt.transient(refinery(12, "1/8"), [1e5]).reliability[0] == close(
        reliability(1e5), 1e-10
    )


def test_a_plant_that_is_never_mended():
    """Three of five Weibull lives: the third smallest."""
    system = plant({"u": {"count": 5, "needs": 3, "failure": "weibull(2, 1000)"}})
    life = stats.weibull_min(2, scale=1000)
    expected = integrate.quad(lambda t: stats.binom.sf(2, 5, life.sf(t)), 0, 6000, epsrel=1e-12)[0]
    solution, curves = rpgt.solve(system), rpgt.transient(system, [700])
    assert solution.mtsf == close(expected, solution.errors["mtsf"] + 1e-11)
    density = 30 * life.cdf(700) ** 2 * life.sf(700) ** 2 * life.pdf(700)
    assert curves.density[0] == pytest.approx(density, abs=curves.errors["density"][0])
    assert curves.errors["density"][0] < 1e-4 * density


def test_tested_units_give_the_mean_of_the_product():
    units = {f"v{n}": {"failure": 1e-5 * (1 + n), "test": 730 * (1 + n % 3)} for n in range(14)}
    system = plant(units, up=" and ".join(f"(v{n} or v{n + 1})" for n in range(0, 14, 2)))

    def down(time):
        own = [-math.expm1(-u["failure"] * (time % u["test"])) for u in units.values()]
        return -math.expm1(
            sum(math.log1p(-a * b) for a, b in zip(own[::2], own[1::2], strict=True))
        )

    area = sum(integrate.quad(down, 730 * k, 730 * (k + 1), epsrel=1e-13)[0] for k in range(6))
    solution = rpgt.solve(system)
    assert (solution.method, solution.unavailability) == ("parts", close(area / 4380, 1e-10))
    assert rpgt.transient(system, [8760]).downtime[0] == close(2 * area, 1e-10)


def test_units_that_keep_step_are_not_taken_for_independent():
    unit = {"failure": "deterministic(9)", "repair": "deterministic(1)"}
    system = plant({"a": unit, "b": unit}, up="a or b")
    assert rpgt.transient(system, [9.5]).unavailability[0] == close(1)
    assert rpgt.solve(system).unavailability == close(0.1, 1e-9)


def twenty_pairs():
    unit = {"count": "n", "failure": "λ", "repair": "μ"}
    profit = "1000*availability - 3*μ - n/10"
    return plant(
        {f"u{k}": unit for k in range(20)}, parameters={"n": 2, "λ": 0.01, "μ": 1}, profit=profit
    )


def of_pairs(failure=0.01, repair=1.0, count=2):
    return (1 - (failure / (failure + repair)) ** count) ** 20


def test_studies_in_parts():
    system = twenty_pairs()
    swept = rpgt.sweep(system, {"λ": [0.01, 0.02], "n": [1, 3]})
    assert swept.availability == close(
        np.array([[of_pairs(x, 1, n) for n in (1, 3)] for x in (0.01, 0.02)])
    )
    assert "ask for it by name" in str(swept)
    assert rpgt.sweep(system, {"n": [1]}, measures="mtsf").mtsf[0] == close(1 / 0.2, 1e-9)
    slope = (of_pairs(0.01 + 1e-7) - of_pairs(0.01 - 1e-7)) / 2e-7
    assert rpgt.sensitivity(system).derivatives["availability"]["λ"] == close(slope, 1e-7)
    repairs = np.linspace(0.5, 3, 250_001)
    best = rpgt.optimize(system, "profit", {"μ": (0.5, 3)})
    assert best.parameters["μ"] == pytest.approx(
        repairs[np.argmax(1000 * of_pairs(0.01, repairs) - 3 * repairs)], abs=1e-4
    )
    interval = rpgt.uncertainty(system, {"λ": "uniform(0.01, 0.02)"}, seed=1).availability
    assert (interval.low, interval.high) == close((of_pairs(0.01975), of_pairs(0.01025)), 1e-4)


def test_the_importances_of_scram():
    units = {
        n: {"failure": q, "repair": 1 - q}
        for n, q in {"V1": 0.4, "P1": 0.6, "V2": 0.5, "P2": 0.7}.items()
    }
    ranked = rpgt.importance(plant(units, up="(V1 and P1) or (V2 and P2)"))
    assert ranked["P1"][:4] == pytest.approx((0.51, 0.4737, 1.316, 1.9), abs=3e-4)
    assert next(iter(ranked)) == "P1"
    assert [bar.get_width() for bar in ranked.plot("birnbaum").patches] == close(
        [0.51, 0.38, 0.34, 0.228]
    )


def test_importance_at_a_time():
    """In parallel without repair, the later failure is the one that sets the plant's off."""
    found = rpgt.importance(
        plant({"a": {"failure": 1}, "b": {"failure": 2}}, up="a or b"), time=0.7
    )["a"]
    first, second = -math.expm1(-0.7), -math.expm1(-1.4)
    share = (first + math.expm1(-2.1) / 3) / (first * second)
    assert found == close((second, 1, 1 / first, math.inf, share), 1e-9)


def test_the_cut_sets_of_a_ladder_by_trying_all():
    links = ladder_links(4)

    def cuts(down):
        graph = nx.Graph([ends for name, ends in links.items() if name not in down])
        return not ({"a0", "b3"} <= set(graph) and nx.has_path(graph, "a0", "b3"))

    sets = (frozenset(each) for size in range(6) for each in itertools.combinations(links, size))
    expected = {each for each in sets if cuts(each) and not any(cuts(each - {one}) for one in each)}
    found = rpgt.cut_sets(ladder(4))
    assert (set(found), len(found), sorted(found, key=len)) == (expected, len(expected), found)
    assert rpgt.cut_sets(ladder(4), order=2) == [each for each in found if len(each) <= 2]


def test_the_commands(tmp_path):
    bridge = ROOT / "tests/data/plants/bridge.yaml"
    assert json.loads(
        cli("cut-sets", bridge, "--order", 2, "--json", "--plot", tmp_path / "c.svg").stdout
    ) == [["A", "B"], ["C", "D"]]
    shares = json.loads(cli("importance", bridge, "--json", "--plot", tmp_path / "i.svg").stdout)
    assert sum(each["share_of_failures"] for each in shares.values()) == close(1)
    assert "is for a plant" in cli("importance", ROOT / "examples/cold_standby.yaml").stderr
    rpgt.save(vault(), tmp_path / "vault.yaml")
    assert json.loads(cli("solve", tmp_path / "vault.yaml", "--json").stdout)["method"] == "parts"


def test_members_that_are_too_many_to_join_are_counted():
    fleet = {"count": 1500, "needs": 720, "failure": 1, "repair": 1}
    found = rpgt.solve(plant({"lorry": fleet})).unavailability
    assert found == close(stats.binom.cdf(719, 1500, 0.5), 1e-8)


def test_an_mtsf_that_does_not_settle_leaves_the_other_measures(monkeypatch):
    def unsettled(_):
        raise ConvergenceError("it does not settle")

    monkeypatch.setattr("rpgt.parts.survival._mtsf_of", unsettled)
    pair = {"count": 2, "failure": "weibull(shape=3, mean=90)", "repair": 0.1}
    solution = rpgt.solve(plant({"pump": pair}))
    assert dict(solution)["unavailability"] == close(0.1**2, 1e-9)
    assert "No mtsf" in str(solution)


def test_tested_and_repaired_parts_from_a_moment_to_ages():
    """A staggered pair, 3 tested in step of which 1 is enough, and a unit under repair."""
    units = {
        "pair": {"count": 2, "failure": 1e-4, "test": 0.3, "stagger": True},
        "trio": {"count": 3, "failure": 1e-6, "test": 700},
        "fan": {"failure": 1e-3, "repair": 50},
    }
    times = np.array([0, 1e-9, 0.1, 0.2, 350.05, 700.1, 699_999.95])
    early, late = np.where(times < 0.15, times, (times - 0.15) % 0.3), times % 0.3
    pair = np.expm1(-1e-4 * early) * np.expm1(-1e-4 * late)
    trio = -(np.expm1(-1e-6 * (times % 700)) ** 3)
    fan = -1e-3 / 50.001 * np.expm1(-50.001 * times)
    system = plant(units, up="pair or trio or fan")
    assert rpgt.transient(system, times).unavailability == close(pair * trio * fan, 1e-7)
    assert rpgt.transient(system, [3 * 0.3 - 1e-16, 1400]).unavailability == pytest.approx(
        [0, 0], abs=1e-40
    )
