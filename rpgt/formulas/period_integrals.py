"""A regeneration period under overlapping clocks, as integrals over the times of its moves.

Along one sequence of moves at the times u₁ < u₂ < ... < t, each clock gives a factor: its density
at the age at which it ends, or its survival function at the age at which it is dropped, or that it
has at t. Each state gives exp(−Λ·stay) for its constant rates. The earlier times are integrated
out, and the sequences are added up. That is finite if no state can be entered twice in the period.

In the cold standby with the life f and the repair g, this gives q₁₁(t) = f(t)G(t) + g(t)F(t).
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rpgt.core import hints
from rpgt.core.errors import ModelError
from rpgt.laws.symbolic_transforms import general_mean, general_transform
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.embedded import EmbeddedChain, embed, meets_overlap
from rpgt.regeneration.process import FAILURE, Move, Process, Sojourn
from rpgt.regeneration.regions import Regions

TIME = sympy.Symbol("[t]")  # no parameter can have this name
_MOST_SEQUENCES = 200  # of moves in one period; more would fill pages


def density(clock: str, time: Any = TIME) -> Any:
    return sympy.Function(f"{clock}_density")(time)


def survival(clock: str, time: Any = TIME) -> Any:
    return sympy.Function(f"{clock}_survival")(time)


def distribution(clock: str, time: Any = TIME) -> Any:
    return sympy.Function(f"{clock}_distribution")(time)


def clock_of(call: Any, kind: str) -> str | None:
    """The clock whose density, survival or distribution function this is, if it is that."""
    name = call.func.__name__ if call.is_Function else ""
    return name.removesuffix(f"_{kind}") if name.endswith(f"_{kind}") else None


def has_overlap(regions: Regions, start: int) -> bool:
    """Whether a clock runs on in this period while another starts, ends or pauses."""
    nodes = set(regions.onward(start))
    return any(move.source in nodes and regions.inside(move) for move in regions.process.overlaps)


def _sequences(regions: Regions, start: int) -> list[list[Move]] | None:
    """Every sequence of moves with no regeneration, the empty one too; None if there is no end."""
    process, found = regions.process, [list[Move]()]
    for moves in found:
        node = moves[-1].target if moves else start
        entered = {start, *(move.target for move in moves)}
        onward = [move for move in process.moves[node] if regions.inside(move)]
        if (
            any(move.target in entered for move in onward)
            or process.model.is_semi_markov(process.states[node])
            or len(found) > _MOST_SEQUENCES
        ):
            return None
        found += [[*moves, move] for move in onward]
    return found


class PeriodInTime(NamedTuple):
    """Functions of TIME: the probability to be in each node, and the density of each firing."""

    present: dict[int, Any]
    fired: dict[tuple[int, str], Any]


def period_in_time(
    regions: Regions, start: int, total_rate: Callable[[int], Any]
) -> PeriodInTime | None:
    """None if the period has no bounded number of moves, or has the stages of a calendar."""
    if regions.process.ending or (sequences := _sequences(regions, start)) is None:
        return None
    found = PeriodInTime(defaultdict(int), defaultdict(int))
    for moves in sequences:
        node = moves[-1].target if moves else start
        count = len(moves)
        times = [sympy.Symbol("[u]" if count == 1 else f"[u{k + 1}]") for k in range(count)]
        before, ages = _along(regions.process, start, moves, times, total_rate)
        found.present[node] += _integrated(before * _at_ages(ages, None), times)
        for clock in regions.process.clocks[node]:
            found.fired[node, clock] += _integrated(before * _at_ages(ages, clock), times)
    return found


def _at_ages(ages: Mapping[str, Any], ending: str | None) -> Any:
    """One clock may end at its age, and the others outlast theirs."""
    return sympy.prod(
        (density if clock == ending else survival)(clock, age)
        for clock, age in ages.items()
        if age != 0
    )


def _along(
    process: Process,
    start: int,
    moves: list[Move],
    times: list[Any],
    total_rate: Callable[[int], Any],
) -> tuple[Any, dict[str, Any]]:
    """The factors of all that is over by TIME, and the ages of the clocks that are left."""
    factor, exponents = sympy.S.One, []
    ages: dict[str, Any] = {}
    nodes = [start, *(move.target for move in moves)]
    stays = [end - entry for entry, end in zip([0, *times], [*times, TIME], strict=True)]
    for node, stay, move in zip(nodes, stays, [*moves, None], strict=True):
        ages = {
            clock: ages.get(clock, 0) + (stay if clock in process.clocks[node] else 0)
            for clock in sorted(process.held(node))
        }
        exponents.append(-total_rate(node) * stay)
        if move is not None:
            over = {clock: age for clock, age in ages.items() if clock not in move.kept}
            factor *= move.weight * _at_ages(over, move.clock)
            ages = {clock: age for clock, age in ages.items() if clock in move.kept}
    if not (whole := sympy.expand(sum(exponents))).has(*times):  # the rates never changed
        exponents = [sympy.factor(whole)]
    return factor * sympy.prod(map(sympy.exp, exponents)), ages


def _integrated(integrand: Any, times: list[Any]) -> Any:
    """Over each of the times, from 0 to the next."""
    for time, end in zip(times, [*times[1:], TIME], strict=False):
        rest, part = integrand.as_independent(time, as_Add=False)
        if (clock := clock_of(part, "density")) and part.args[0] == time:
            integrand = rest * distribution(clock, end)
        else:
            integrand = rest * (end if part == 1 else sympy.Integral(part, (time, 0, end)))
    return integrand


def over_all_time(function: Any, clocks: list[str]) -> Any:
    """∫ function dt, in few distinct integrals. Earlier `clocks` keep their densities in them."""
    plain = function.replace(
        lambda each: bool(clock_of(each, "distribution")) and each.args[0] == TIME,
        lambda each: 1 - survival(clock_of(each, "distribution") or ""),
    )
    terms = sympy.Add.make_args(sympy.expand_mul(plain, deep=False))
    parts = (term.as_independent(TIME, as_Add=False) for term in terms)
    return sum(factor * _one_integral(part, clocks) for factor, part in parts)


def _one_integral(function: Any, clocks: list[str]) -> Any:
    """Of exp(−Λt) and functions of clocks. If all began at 0, just one of them comes first."""
    whole = sympy.Integral(function, (TIME, 0, sympy.oo))
    rate, ending, lasting = sympy.S.Zero, [], []
    for factor in sympy.Mul.make_args(function):
        if factor.func == sympy.exp:
            rate -= sympy.diff(factor.args[0], TIME)
        elif (clock := clock_of(factor, "density")) and factor.args[0] == TIME:
            ending.append(clock)
        elif (clock := clock_of(factor, "survival")) and factor.args[0] == TIME:
            lasting.append(clock)
        else:
            return whole
    racing = sorted(ending + lasting, key=clocks.index)
    if len(racing) == 1 and rate == 0:
        return sympy.S.One if ending else general_mean(racing[0])
    if len(racing) == 1:
        first = general_transform(racing[0])(rate)
        return first if ending else (1 - first) / rate
    if not ending or ending != racing[-1:]:
        return whole
    alive = function / density(ending[0]) * survival(ending[0])
    others = [rate * alive, *(alive / survival(c) * density(c) for c in lasting)]
    return 1 - sum(over_all_time(each, clocks) for each in others if each != 0)


def symbolic_chain(process: Process, stop: bool = False) -> EmbeddedChain:
    """As `embed`; where clocks overlap, in integrals of their densities and survival functions."""
    if process.ending or not meets_overlap(process, stop):
        return embed(process, stop)
    regions, moves = Regions(process, stop), [move for each in process.moves for move in each]
    # The chance of a failure is the small number, so that is the integral to keep.
    fatal = {move.clock for move in moves if process.failed(move.target)}
    clocks = sorted(process.model.laws, key=lambda clock: (clock not in fatal, clock))
    entered = {*process.start, *(move.target for move in moves if not move.carries)}
    sojourns = {
        node: _sojourn(regions, node, clocks)
        for node in sorted(entered)
        if process.held(node) and regions.destination(node) != FAILURE
    }
    return embed(process, stop, sojourns)


def _sojourn(regions: Regions, start: int, clocks: list[str]) -> Sojourn:
    """By transforms where one clock runs alone, and else by integrals."""
    process = regions.process
    if len(process.clocks[start]) == 1 and not has_overlap(regions, start):
        return regions.sojourn(start)
    found = period_in_time(
        regions, start, lambda node: sum(m.weight for m in process.moves[node] if not m.clock)
    )
    if found is None:
        raise ModelError(
            f"state {process.names[start]!r}: general clocks overlap or pause over any number of "
            "moves before the next regeneration, so the kernel has no exact value or closed form. "
            f"Use {hints.call('solve')}, {hints.option('level', 'kernel')}, or laws made of phases."
        )

    def totals(functions: Mapping[Any, Any]) -> dict[Any, Any]:
        integrals = {key: over_all_time(each, clocks) for key, each in functions.items()}
        return {key: _with_plain_times(each, process) for key, each in integrals.items()}

    return Sojourn(totals(found.present), totals(found.fired))


def _with_plain_times(formula: Any, process: Process) -> Any:
    """t and u for the variables of integration, with underscores if parameters have those names."""

    def plain(time: Any) -> Any:
        name = time.name.strip("[]")
        while name in process.model.parameter_names:
            name += "_"
        return sympy.Symbol(name)

    times = [each for each in formula.atoms(sympy.Symbol) if each.name.startswith("[")]
    return formula.xreplace({each: plain(each) for each in times})
