"""`failure`, `repair`, `test` and `modes` as a member's own diagram.

    good ──failure──▶ hidden ──test──▶ failed ──repair──▶ good

Each mode has its own such loop. Without a test there is no hidden stage; without a repair the test
leads back to good; without both the member stays failed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rpgt.numerics.expression import Expression, parse
from rpgt.plants.definition import Cause, Stage, Way

Timing = Expression | str  # a rate, or the name of a clock


class Mode(NamedTuple):
    name: str
    failure: Timing
    repair: Timing | None = None
    test: str | None = None
    common_cause: Expression | None = None


def way(target: int, cause: Cause, timing: Timing) -> Way:
    keys: dict[str, Any] = {"clock" if isinstance(timing, str) else "rate": timing}
    return Way(target, cause, **keys)


def factor(expression: Expression) -> str:
    """Its text, in brackets if it has more than one term or a division."""
    is_plain = all(step in ("name", "number", "*", "^") for step, _ in expression.steps)
    return expression.text if is_plain and expression.text[0] != "-" else f"({expression})"


def stages_of(modes: Sequence[Mode], standby: Expression | None = None) -> tuple[Stage, ...]:
    """`standby` is the rate at which a warm spare fails, in the first mode."""
    down: list[Stage] = []
    failures: list[Way] = []
    for mode in modes:
        first = len(down) + 1
        failures += _failures(mode, first)
        if mode.test:
            found = way(first + 1 if mode.repair else 0, "always", mode.test)
            label = f"{mode.name} (not yet found)" if mode.name else "failed (not yet found)"
            down.append(Stage(label, up=False, ways=(found,)))
        if mode.repair:
            down.append(Stage(mode.name, up=False, ways=(way(0, "work", mode.repair),)))
        elif not mode.test:
            down.append(Stage(mode.name or "failed", up=False))
    if standby:
        failures.append(way(1, "waiting", standby))
    possible = tuple(each for each in failures if not each.rate or each.rate.plain() != 0)
    return Stage("good", up=True, ways=possible), *down


def _failures(mode: Mode, target: int) -> list[Way]:
    share = mode.common_cause
    if share is None or share.plain() == 0:
        return [way(target, "wear", mode.failure)]
    assert isinstance(mode.failure, Expression)
    own = parse(f"(1 - {factor(share)})*{factor(mode.failure)}")
    common = parse(f"{factor(share)}*{factor(mode.failure)}")
    return [way(target, "wear", own), way(target, "common", common)]
