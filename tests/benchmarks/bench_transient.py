"""Curves over time, beside `scipy.linalg.expm` on the exponential model of the same size."""

import numpy as np
from families import cold_standby
from scipy import linalg
from timing import best, check, ratio

import rpgt

TIMES = np.linspace(0.1, 100, 1000)


def by_expm(units, times):
    rates = np.diag([0.9] * units, 1) + np.diag([1.0] * units, -1)
    rates -= np.diag(rates.sum(1))
    return np.array([linalg.expm(rates * time)[0, :-1].sum() for time in times])


def run():
    for units, times in ((10, TIMES), (50, TIMES), (999, TIMES[249::250])):
        theirs, expected = best(lambda u=units, t=times: by_expm(u, t), 3)
        laws = ["exponential(1)", "deterministic(1)", "uniform(0.5, 1.5)"]
        for law in laws if units < 100 else laws[:1]:
            system = rpgt.System(cold_standby(units, 0.9, law))
            ours, curves = best(lambda s=system, t=times: rpgt.transient(s, t), 3)
            one, _ = best(lambda s=system: rpgt.transient(s, [100]), 3)
            remark = f"{len(times)} times cost {ours / one:.1f} of one"
            ratio(f"{units} units, {law}", ours, theirs, remark=remark)
            if law == laws[0]:
                check("the same curve", np.allclose(curves.availability, expected, rtol=1e-9))
