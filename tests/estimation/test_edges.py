"""Estimates at the edges: several peaks, no event, a bound, a long posterior, the choice of law."""

import pickle

import numpy as np
import pytest
from families import diagram, one_unit
from scipy import integrate, optimize, special, stats
from support import FAULTS, any_reach, cli, warns, written

import rpgt

pytestmark = [pytest.mark.filterwarnings("ignore:some moves were made under"), any_reach]
UNIT = diagram([(0, 1, "λ"), (1, 0, "μ")], [1], parameters={"λ": 1, "μ": 1})
LIFE = one_unit("weibull(2, 1000)", "exponential(0.1)")


def log_of(stays):
    """From (state, length) pairs; the last state only ends the log."""
    states, lengths = zip(*stays, strict=True)
    return {"time": np.cumsum([0, *lengths[:-1]]), "state": states}


def test_the_higher_of_two_peaks():
    """The ten that still run are all slow cracks, so each figure is a count over a time."""
    ends = [(t / 10, "leak") for t in range(2, 10)] + [(0.4 * k, "crack") for k in range(1, 6)]
    rows = [
        {"unit": unit, "time": time, "state": state}
        for unit, last in enumerate([*ends, *[(12, "running")] * 10])
        for time, state in ((0, "running"), last)
    ]
    found = rpgt.calibrate(rpgt.load(FAULTS / "two_peaks.yaml"), rows)
    expected = {"p": 8 / 23, "a": 8 / 4.4, "b": 5 / 126}
    assert dict(found.system.parameters) == pytest.approx(expected, 1e-6)


def in_steps(edges, **parameters):
    moves = [(i, j, {"prob": prob}) for i, j, prob in edges]
    return diagram(moves, [max(j for _, j, _ in edges)], parameters=parameters, time="discrete")


def test_a_move_that_was_never_made_does_not_bias_the_others():
    system = in_steps([(0, 1, "p"), (1, 0, "q"), (1, 2, "u"), (2, 0, 1)], p=0.1, q=0.1, u=0.5)
    found = rpgt.calibrate(system, log_of([(0, 10), (1, 4)] * 50 + [(0, 0)]))
    assert dict(found.system.parameters) == pytest.approx({"p": 0.1, "q": 0.25, "u": 0})
    # Three quarters of the steps did not go back, and none of those 150 broke.
    assert found.parameters["u"] == pytest.approx((0, 0, 0.75 * (1 - 0.05 ** (1 / 150))), 1e-5)


def test_a_probability_of_one():
    system = in_steps([(0, 1, "p"), (1, 0, "q")], p=0.1, q=0.1)
    found = rpgt.calibrate(system, log_of([(0, 20), (1, 1)] * 50 + [(0, 0)]))
    assert found.parameters["q"] == pytest.approx((1, 0.05 ** (1 / 50), 1), 1e-5)
    assert rpgt.solve(found.system).availability == pytest.approx(20 / 21)
    assert rpgt.uncertainty(system, found, seed=1).mean_down_time[1:] == pytest.approx(
        (1, 0.05 ** (-1 / 50)), 0.01
    )


def test_probabilities_that_use_up_a_step():
    system = in_steps([(0, 1, "a"), (0, 2, "b"), (1, 0, "c"), (2, 0, "c")], a=0.1, b=0.1, c=0.1)
    stays = [(0, 1), (1, 2), (0, 1), (1, 2), (0, 1), (2, 2)] * 10 + [(0, 0)]
    found = rpgt.calibrate(system, log_of(stays))
    assert dict(found.system.parameters) == pytest.approx({"a": 2 / 3, "b": 1 / 3, "c": 1 / 2})
    _, low, high = rpgt.uncertainty(system, found, draws=200, seed=1).availability
    assert low < 7 / 9 < high


def test_branches_that_each_have_a_name():
    edges = [
        (0, 1, {"clock": "g", "prob": "a"}),
        (0, 2, {"clock": "g", "prob": "b"}),
        (1, 0, 1),
        (2, 0, 1),
    ]
    system = diagram(edges, [2], parameters={"a": 0.5, "b": 0.5}, clocks={"g": "weibull(2, 1)"})
    found = rpgt.calibrate(system, log_of([(0, 1), (1, 1), (0, 1), (1, 1), (0, 1), (2, 1)] * 10))
    assert dict(found.system.parameters) == pytest.approx({"a": 2 / 3, "b": 1 / 3})
    assert found.parameters["b"].high == pytest.approx(1 - found.parameters["a"].low)
    assert rpgt.uncertainty(system, found, "delta").mtsf.low < 5


DUO = rpgt.load(FAULTS / "duo.yaml").replace({"c": 0.05})
DUO_LOG = log_of([("two", 50), ("one", 2)] * 10 + [("two", 0)])


@pytest.mark.parametrize("method", ["bootstrap", "bayes", "delta"])
def test_no_event_is_evidence(method):
    found = rpgt.calibrate(DUO, DUO_LOG)
    assert found.parameters["c"] == pytest.approx((0, 0, -np.log(0.05) / 500), 1e-6)
    intervals = rpgt.uncertainty(DUO, found, method, draws=10_000, seed=1)
    # With c at its limit, it alone decides how often the system fails.
    assert intervals.failure_frequency.high == pytest.approx(0.006, 0.15)
    assert intervals.mtsf.low < 200 < 2000 < intervals.mtsf.value
    assert "c is at its bound, 0" in repr(pickle.loads(pickle.dumps(intervals)))


def test_the_paper_carries_a_bound(tmp_path):
    rows = "".join(f"{t},{s}\n" for t, s in zip(*DUO_LOG.values(), strict=True))
    log, paper = written(tmp_path, "log.csv", f"time,state\n{rows}"), tmp_path / "paper.md"
    cli("report", FAULTS / "duo.yaml", "--log", log, "--sections", "records", "-o", paper)
    assert "below 0.00599" in " ".join(paper.read_text(encoding="utf-8").split())


def test_a_fit_with_no_failure():
    quiet = rpgt.fit([400, 600], "exponential", [1, 1])
    assert quiet.parameters["rate"] == pytest.approx((0, 0, -np.log(0.05) / 1000), 1e-6)
    found = rpgt.uncertainty(UNIT, {"λ": quiet}, draws=20_000, seed=1).mtsf
    assert found == pytest.approx((np.inf, 1000 / -np.log(0.05), np.inf), 0.05)
    prior = {"λ": stats.gamma(3, scale=1 / 500)}
    found = rpgt.uncertainty(UNIT, {"λ": quiet}, "bayes", draws=20_000, seed=1, prior=prior).mtsf
    assert found[1:] == pytest.approx(stats.invgamma(3, scale=1500).ppf([0.025, 0.975]), 0.05)


def test_a_life_that_never_ended_is_at_least_so_long():
    edges = [(0, 1, {"clock": "life"}), (1, 0, 1)]
    system = diagram(edges, [1], parameters={"k": 2, "θ": 10}, clocks={"life": "weibull(k, θ)"})
    with warns("k keeps its value"), warns("θ is estimated as inf"):
        found = rpgt.calibrate(system, [], watch=(0, 100), fleet=30)
    assert found.parameters["θ"] == pytest.approx(
        (np.inf, (30 * 100**2 / -np.log(0.05)) ** 0.5, np.inf)
    )


def test_two_rates_that_are_seen_only_as_their_sum():
    system = diagram([(0, 1, "a + b"), (1, 0, 1)], [1], parameters={"a": 1, "b": 1})
    with warns("not fixed.*together.*rules out its value"):
        found = rpgt.calibrate(system, log_of([(0, 50), (1, 1)] * 30))
    assert sum(found.system.parameters.values()) == pytest.approx(0.02)


@pytest.mark.slow
def test_a_posterior_with_a_long_ridge():
    """Given the shape k, Σtᵏ/scaleᵏ has a gamma law, so one integral over k gives the tail."""
    failures, counts = np.array([210, 380, 520, 700, 850, 940, 1000]) / 1000, [1] * 6 + [300]

    def marginal(k):
        return k**4 * np.prod(failures[:6] ** k) / (counts @ failures**k) ** 6

    def beyond(log_mean):
        def tail(k):
            log_scale = log_mean - special.gammaln(1 + 1 / k)
            return marginal(k) * stats.gamma(6).cdf(counts @ failures**k * np.exp(-k * log_scale))

        whole, part = (integrate.quad(f, 0.02, 12, epsabs=0)[0] for f in (marginal, tail))
        return part / whole

    life = rpgt.fit(1000 * failures, "weibull", failures == 1, counts=counts)
    found = rpgt.uncertainty(LIFE, {"life": life}, "bayes", draws=10_000, seed=1).mtsf
    assert [beyond(np.log(end / 1000)) for end in found[1:]] == pytest.approx(
        [0.975, 0.025], abs=0.005
    )
    assert 2.7e7 < 1000 * np.exp(optimize.brentq(lambda x: beyond(x) - 0.025, 5, 15)) < 3.1e7


@pytest.mark.parametrize("method", ["bootstrap", "delta"])
def test_the_choice_of_law_is_carried(method):
    """These failures favour one law, but do not rule out laws with far longer tails."""
    times = np.array([70, 120, 150, 190, 220, 260, 290, 315, 340, 360, 368])
    chosen = rpgt.fit(times, None, times == 368, counts=[1] * 10 + [30])
    named = rpgt.fit(times, chosen.law.family, times == 368, counts=[1] * 10 + [30])
    wide, narrow = (
        rpgt.uncertainty(LIFE, {"life": f}, method, draws=1000, seed=1) for f in (chosen, named)
    )
    assert wide.mtsf.value == pytest.approx(narrow.mtsf.value)
    assert wide.mtsf.high > 1.5 * narrow.mtsf.high
    assert "choice of law for life" in " ".join(repr(wide).split())
    gaps = np.array([each.aic - chosen.aic for each in chosen.ranking])
    assert list(chosen.weights.values()) == pytest.approx(special.softmax(-gaps / 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_coverage_under_heavy_censoring():
    random, covered = np.random.default_rng(0), 0
    end, mean = 1000 * (-np.log(0.8)) ** (1 / 1.5), 1000 * special.gamma(1 + 1 / 1.5)
    for seed in range(60):
        lives = 1000 * random.weibull(1.5, 40)
        life = rpgt.fit(np.minimum(lives, end), censored=lives > end)
        _, low, high = rpgt.uncertainty(LIFE, {"life": life}, draws=200, seed=seed).mtsf
        covered += low < mean < high
    assert covered >= 54


def test_centroids_of_a_steep_measure():
    def centroid(low, high):
        area = integrate.quad(lambda a: high(a) - low(a), 0, 1, epsabs=0, epsrel=1e-11)[0]
        moment = integrate.quad(lambda a: high(a) ** 2 - low(a) ** 2, 0, 1, epsabs=0, epsrel=1e-11)[
            0
        ]
        return moment / 2 / area

    def mtsf(system, triangle):
        return rpgt.fuzzy(system, {"λ": triangle}, 2, measures="mtsf").mtsf.centroid

    steep = centroid(lambda a: 1 / (1e-3 - 9e-4 * a), lambda a: 1 / (1e-6 + 99e-6 * a))
    assert mtsf(UNIT, (1e-6, 1e-4, 1e-3)) == pytest.approx(steep, 1e-7)
    assert mtsf(UNIT, (0, 0.01, 0.02)) == np.inf
    mild = diagram([(0, 1, "λ^0.2"), (1, 0, 1)], [1], parameters={"λ": 1})
    assert mtsf(mild, (0, 1, 2)) == pytest.approx(
        centroid(lambda a: (2 - a) ** -0.2, lambda a: a**-0.2), 1e-5
    )


@pytest.mark.parametrize("name", ["price", "p"])
def test_times_that_are_given_to_a_price_or_a_probability_get_a_warning(name):
    ways = [(0, 1, "p*λ"), (0, 2, "(1 - p)*λ"), (1, 0, 1), (2, 0, 2)]
    parameters = {"λ": 0.1, "p": 0.3, "price": 5}
    graph = diagram(ways, [1, 2], parameters=parameters, profit="price*availability")
    lives = rpgt.fit(range(10, 200, 10), "exponential")
    with warns(f"{name} is given the fitted rate, but looks like a price or a probability"):
        rpgt.uncertainty(graph, {name: lives}, "delta")
