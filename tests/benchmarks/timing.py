"""Timing, and the lines that the benchmarks print."""

import importlib
import math
import multiprocessing
import re
import time
from pathlib import Path

missed = []


def best(work, repeats=5):
    """The shortest time, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def side_by_side(ours, theirs, rounds=3, repeats=1):
    """`best` of each. They take turns, so that a busy spell of the machine hits both."""
    turns = [(best(ours, repeats), best(theirs, repeats)) for _ in range(rounds)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)]


def _child(pipe, module, name, arguments, repeats):
    work = getattr(importlib.import_module(module), name)(*arguments)
    pipe.send("ready")
    try:
        for _ in range(repeats):
            pipe.send(best(work, 1))
    except Exception as error:
        pipe.send((math.inf, repr(error)))


def apart(prepare, *arguments, limit=60, repeats=1):
    """Time what `prepare` gives, in a new process. Infinite if it fails or passes the limit.

    It is not repeated after 10 s in all, where noise no longer matters.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(
        target=_child, args=(theirs, prepare.__module__, prepare.__name__, arguments, repeats)
    )
    process.start()
    theirs.close()
    runs = []
    try:
        ours.recv()
        while len(runs) < repeats and sum(run[0] for run in runs) < 10 and ours.poll(limit):
            runs.append(ours.recv())
        return min(runs, key=lambda run: run[0], default=(math.inf, f"over {limit} s"))
    except EOFError:
        return min(runs, key=lambda run: run[0], default=(math.inf, "crashed"))
    finally:
        process.kill()
        process.join()


def peak_gigabytes():
    """Of this process alone; `getrusage` would count its parent's peak too. Linux only."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6


def check(label, holds):
    print(f"  {label}{'' if holds else '  MISSED'}", flush=True)
    if not holds:
        missed.append(label)


def ratio(label, ours, theirs, target=0, remark="", limit=60):
    """A peer that did not finish counts as having taken the limit."""
    more = "over " * math.isinf(theirs)
    theirs = limit if more else theirs
    goal = f" (target {target})" if target else ""
    text = f"{label}: {ours:.3g} s against {more}{theirs:.3g} s, {more}{theirs / ours:.1f}x{goal}"
    check(f"{text} {remark}".strip(), theirs / ours >= target)
