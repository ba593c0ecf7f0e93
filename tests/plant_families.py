"""Plants of any size, most with a formula to hold them against."""

import math

import numpy as np
from scipy import integrate, stats

import rpgt


def refinery_rates(sections):
    return [1e-4 * (1 + index / sections) for index in range(sections)]


def refinery(sections, repair="weibull(shape=2, mean=8)"):
    """Sections in series, each a cold pair with its own repairman."""
    pair = {"count": 2, "standby": "cold", "repair": repair}
    units = {
        f"s{index}": pair | {"failure": rate, "crew": f"c{index}"}
        for index, rate in enumerate(refinery_rates(sections))
    }
    return rpgt.plant(units, crews={f"c{i}": {} for i in range(sections)}, while_down="run")


def refinery_availability(sections):
    """Each section has A = 1/(λm + g*(λ))."""
    law = stats.weibull_min(2, scale=8 / math.gamma(1.5))

    def of_section(rate):
        excess = integrate.quad(lambda t: (math.expm1(-rate * t) + rate * t) * law.pdf(t), 0, 100)
        return 1 / (1 + excess[0])

    return math.prod(map(of_section, refinery_rates(sections)))


def ladder_links(rungs):
    links = {f"rung{i}": [f"a{i}", f"b{i}"] for i in range(rungs)}
    return links | {
        f"rail_{s}{i}": [f"{s}{i}", f"{s}{i + 1}"] for s in "ab" for i in range(rungs - 1)
    }


def ladder(rungs, failure=0.001, repair=0.1):
    """From one corner to the opposite one."""
    links = ladder_links(rungs)
    network = {"from": "a0", "to": f"b{rungs - 1}", "links": links}
    units = {name: {"failure": failure, "repair": repair} for name in links}
    return rpgt.plant(units, blocks={"net": network}, up="net", while_down="run")


def ladder_unavailability(rungs, q):
    """From rung to rung, the source reaches both nodes, only a, only b, or neither."""
    p = 1 - q
    both, only_a, only_b, lost = p, q, 0, 0
    for _ in range(rungs - 1):
        lost += both * q * q + (only_a + only_b) * q
        into_a, into_b = both * p * q + only_a * p, both * p * q + only_b * p
        both, only_a, only_b = both * p * p + (into_a + into_b) * p, into_a * q, into_b * q
    return lost + only_a


def vault():
    """17 of 20 discs, in years, each replaced in exactly 6.5 days."""
    discs = {"count": 20, "needs": 17, "failure": 0.00405, "repair": "deterministic(6.5/365)"}
    return rpgt.plant({"disc": discs}, while_down="run")


def workshop(pairs, ageing=True):
    """Pairs of unlike units in series, and three repairmen."""
    units = {}
    for index in range(2 * pairs):
        life, repair = 1000 * (1 + index / pairs), 8 + index % 5
        units[f"m{index}"] = {
            "failure": f"weibull(shape=1.5, mean={life})" if ageing else f"1/{life}",
            "repair": f"lognormal(sigma=0.5, mean={repair})" if ageing else f"1/{repair}",
            "crew": "shop",
        }
    up = " and ".join(f"(m{2 * pair} or m{2 * pair + 1})" for pair in range(pairs))
    return rpgt.plant(units, crews={"shop": {"repairmen": 3}}, up=up, while_down="run")


def line_rates(groups):
    return 1e-3 * (1 + np.arange(groups) / groups), 0.5 / (1 + np.arange(groups) / 4)


def production_line(groups, count, discipline="preemptive"):
    """Groups of like machines in series, of which one is enough, and a crew of two for all."""
    units = {
        f"g{index}": {"count": count, "failure": failure, "repair": repair, "crew": "shop"}
        for index, (failure, repair) in enumerate(zip(*line_rates(groups), strict=True))
    }
    crews = {"shop": {"repairmen": 2, "discipline": discipline}}
    return rpgt.plant(units, crews=crews, while_down="run")


def production_line_by_rule(groups, count):
    """The same, with `preemptive`, as one would write it for `explore`."""
    failures, repairs = (each.tolist() for each in line_rates(groups))

    def rule(failed):
        moves, free = [], 2
        for group, down in enumerate(failed):
            before, after = failed[:group], failed[group + 1 :]
            if served := min(down, free):
                moves.append(((*before, down - 1, *after), served * repairs[group]))
                free -= served
            if down < count:
                moves.append(((*before, down + 1, *after), (count - down) * failures[group]))
        return {"up": max(failed) < count, "busy": any(failed)}, moves

    return rpgt.explore((0,) * groups, rule, limit=200_000)


def rare_systems():
    """Systems that fail too seldom to wait for, and that `solve` can check."""
    life = {"failure": "weibull(shape=2, mean=1e5)", "repair": "lognormal(sigma=0.5, mean=10)"}
    tested = {"count": 3, "failure": 2e-8, "test": 8760, "repair": 0.125}
    pumps = {"count": 3, "standby": "cold", "failure": 1e-5, "repair": "weibull(shape=2, mean=8)"}
    switch = {"switch": 1 - 1e-8, "switch_repair": 0.5, "crew": "shop"}
    fans = {"count": 4, "needs": 2, "failure": 2e-6, "repair": 0.1, "common_cause": 1e-8}
    return {
        "a diagram of rates": rpgt.k_out_of_n(1, 4, 4.5e-5, 0.1),
        "a diagram with a lognormal repair": rpgt.k_out_of_n(
            1, 3, 3e-6, "lognormal(sigma=1, mean=10)"
        ),
        "three ageing units": rpgt.plant(
            dict.fromkeys("abc", life), up="a or b or c", while_down="run"
        ),
        "valves with a yearly test": rpgt.plant({"valve": tested}, while_down="run"),
        "a switch and a common cause": rpgt.plant(
            {"pump": pumps | switch, "fan": fans | {"crew": "shop"}},
            crews=["shop"],
            while_down="stop",
        ),
    }
