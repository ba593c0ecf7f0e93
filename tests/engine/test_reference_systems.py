import csv
from fractions import Fraction

import pytest
from support import EXPECTED, ROOT, close, each_entry, each_example, each_method, python, system_of

import rpgt

PRINTED = ROOT / "examples/printed"
CIRCUITS = {
    0: ["010 020 02450", "232 454 565", "565"],
    1: ["101", "020 02450", "232 454 565", "565"],
    2: ["202 232 24502", "010 454 565", "565"],
    3: ["323", "202 24502", "010 454 565", "565"],
    4: ["45024 454", "010 020 232 565", "232"],
    5: ["50245 545 565", "010 020 232", "232"],
    6: ["656", "50245 545", "010 020 232", "232"],
}


def written(level):
    return " ".join("".join(map(str, circuit)) for circuit in level)


@each_method
@each_entry
def test_expected_values(entry, method):
    solution = rpgt.solve(system_of(entry), method=method)
    assert solution.method == method
    assert {name: solution[name] for name in entry["expected"]} == close(entry["expected"], 1e-9)
    assert sum(solution.probabilities.values()) == close(1)


@each_example
def test_methods_agree_exactly(name):
    assert rpgt.cross_validate(rpgt.example(name), exact=True).worst == 0


@pytest.mark.parametrize("state", CIRCUITS)
def test_circuit_table(series, state):
    found = rpgt.circuits(series, state)
    assert [written(found.level(n)) for n in range(1, 6)] == [*CIRCUITS[state], "", ""][:5]


def test_tree_of_circuits(series):
    long = rpgt.circuits(series, 0).tree[2]
    assert [each.states for each in long.children] == [(2, 3, 2), (4, 5, 4), (5, 6, 5)]
    assert [each.states for each in long.children[1].children] == [(5, 6, 5)]


def test_base_state(series):
    ranking = rpgt.rank_base_states(series)
    assert [(c.state, c.primary, c.secondary, c.tertiary) for c in ranking[:3]] == [
        (state, 3, 3, 1) for state in (0, 2, 5)
    ]
    assert "fewer primary" in ranking[3].reason
    assert rpgt.base_state(series) == 0
    assert rpgt.base_state(series.replace(initial=5)) == 5
    assert rpgt.base_state(series.replace(initial=6)) == 0


def test_circuits_along_paths(series):
    carried = {1: ["", ""], 2: ["232", ""], 3: ["232", ""], 4: ["232 454", "565"]}
    for target in range(1, 7):
        (path,) = rpgt.paths(series, 0, target)
        expected = carried.get(target, ["232 454 565", "565"])
        assert [written(path.secondary), written(path.tertiary)] == expected


@each_method
def test_factors(series, method):
    p = rpgt.kernel(series, exact=True).p
    assert (p(0, 1), p(2, 0), p(2, 3)) == (Fraction(2, 3), Fraction(160, 163), Fraction(2, 163))
    v2 = p(0, 2) / (1 - p(2, 3))
    v5 = v2 * p(2, 4) / p(5, 0)
    expected = [1, p(0, 1), v2, p(2, 3) * v2, v5 * (1 - p(5, 6)), v5, p(5, 6) * v5]
    assert list(rpgt.solve(series, method, exact=True).factors.values()) == expected
    assert list(rpgt.solve(series, method).factors.values()) == close(expected)
    assert [rpgt.paths(series, 0, j, exact=True).factor for j in range(7)] == expected


def test_printed_availabilities(series):
    rows = list(csv.DictReader((PRINTED / "series_availability.csv").open(encoding="utf-8")))
    assert len(rows) == 30
    for row in rows:
        printed = float(row.pop("availability"))
        assert rpgt.solve(series.replace(row)).availability == pytest.approx(printed, abs=2.5e-6)


def test_kernel_in_transforms():
    system = system_of(EXPECTED[6])
    kernel = rpgt.kernel(system)
    passing = {entry[:3]: entry.probability for entry in kernel.entries if entry.via}
    expected = [system.law(clock).complement(0.35) for clock in ("h1", "h2")]
    assert passing == close(dict(zip([(2, 5, (7,)), (4, 5, (9,))], expected, strict=True)))
    assert kernel.non_regenerative_entries == ((2, 7), (4, 9))
    assert kernel.mean_sojourn_times[4] == close(1.25)
    for result in (kernel, rpgt.circuits(system, 0), rpgt.solve(system)):
        assert "p(2,5 via 7)" in str(result)


def test_correlated_pair_acts_through_its_marginals():
    system = rpgt.example("correlated_with_rest")
    assert rpgt.kernel(system).p(2, 0) == close(5 / (7 + 4))
    plain = system.replace({"r": 0})
    profits = [
        rpgt.sweep(s, {"λ": [2, 10, 16]}).profit for s in (plain.replace({"α": 0, "β": 0}), plain)
    ]
    assert profits[0] == pytest.approx([92.9032, 53.3333, 34.2636], abs=5e-5)
    assert profits[1] == pytest.approx([85.6338, 47.0588, 31.0046], abs=5e-5)
    with pytest.warns(rpgt.ModelWarning, match="r < 0"):
        negative = system.replace({"r": -0.5, "α": 0})
    assert rpgt.solve(negative).mtsf == close((10 + 8) / (16 * 1.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("series_with_standby", ["30 of 30", "0 of 30", "9.8490", "9.84292"]),
        ("roaming_repairman_early", ["0 of 14", "245.0015", "284.8975", "starts at partial"]),
        ("roaming_repairman_late", ["0 of 14", "8.6617", "7.08333", "259.782", "equals the mtsf"]),
        ("transceiver", ["inverse_gaussian", "3.60652", "1.65885", "95% intervals by bootstrap"]),
        ("inspection_replacement", ["p(2,5 via 7)", "0.2018", "0.452"]),
        (
            "correlated_with_rest",
            ["92.9032", "equals the mtsf", "is not the avail", "equals the avail"],
        ),
        (
            "geometric_series",
            ["0.049    0.04976    0.05000", "0.082    0.08147    0.08250", "6 of 6"],
        ),
    ],
)
def test_example_scripts(name, shown, tmp_path):
    run = python(ROOT / f"examples/{name}.py", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert [text for text in shown if text not in run.stdout] == []
