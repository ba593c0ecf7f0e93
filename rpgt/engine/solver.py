"""`solve` for one diagram: picks a method, and gathers its answer."""

from collections.abc import Hashable, Mapping
from functools import partial

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError, holding_warnings, unknown
from rpgt.core.results import Table
from rpgt.engine.elimination import Elimination
from rpgt.engine.graphical.base_state_choice import ranked
from rpgt.engine.graphical.factors import balance_by_paths
from rpgt.engine.linear import Linear
from rpgt.engine.long_run import LongRun, all_measures, closed_classes, present_value, within_range
from rpgt.engine.solution import (
    METHOD_ERRORS,
    RAREST_BASE,
    ROUNDING_ERROR,
    Factors,
    Solution,
    not_recurrent,
    too_rare,
)
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, at_most_one
from rpgt.model.remarks import long_run_remarks
from rpgt.model.system import Diagram, System, as_system, matrix_of, model_of, system_of
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, TINY, Arithmetic, Number
from rpgt.regeneration.embedded import EmbeddedChain, chain_of
from rpgt.regeneration.kernel_table import Kernel
from rpgt.regeneration.without_numbers import with_stand_ins

METHODS = ("paths", "elimination", "linear")
_QUADRATURE_ERROR = 1e-11
_SMALL_STATES = 25
_SMALL_STEPS = 30_000
_SMALL_MATRIX = 100
_PASSAGES_SHOWN = 200


def solve(
    system: Diagram, method: str = "auto", base: Hashable | None = None, exact: bool = False
) -> Solution:
    """Every measure of one diagram. `rpgt.solve` describes the arguments."""
    if method in ("iterative", "sparse LU"):
        raise ModelError(f"the method {method!r} cannot be asked for; auto takes it where it pays")
    if method not in ("auto", *METHODS):
        raise ModelError(unknown("method", method, ("auto", *METHODS, "parts")))
    system = as_system(system)
    matrix = matrix_of(system)
    if (
        matrix
        and len(matrix.up) > _SMALL_MATRIX
        and method in ("auto", "elimination")
        and not exact
    ):
        from rpgt.engine.sparse.matrix_solver import solve_matrix

        return solve_matrix(matrix, may_iterate=method == "auto", base=base, reading=system.reading)
    model, arithmetic = model_of(system), _arithmetic(exact)
    if base is not None:
        _recurrent_node(chain_of(model, arithmetic), base)
    weights = None
    if method == "linear":
        linear = Linear(arithmetic)
        measures, shares = linear.solve(model)
        linear.warn_if_doubtful()
    else:
        chain = chain_of(model, arithmetic)
        measures, (weights, shares), method = _by_factors(
            chain, chain_of(model, arithmetic, stop=True), method, base
        )
    zero = 0 * arithmetic.one
    return Solution(
        measures,
        {
            state.name: at_most_one(shares.get(number, zero))
            for number, state in enumerate(model.states)
        },
        method,
        partial(_factors, model, exact, base, weights, method == "linear"),
        partial(_passages, model, exact),
        partial(long_run_remarks, model),
        partial(_errors, model, exact, measures, method),
        system.reading,
    )


def _by_factors(
    chain: EmbeddedChain, failure_free: EmbeddedChain, method: str, base: Hashable | None
) -> tuple[dict[str, Number], LongRun, str]:
    """The measures, weights and method: by paths if asked for or cheap, else by elimination."""
    if method == "paths" or (
        method == "auto" and len(chain.periods) <= _SMALL_STATES and not chain.lasting
    ):
        chain.require_regeneration()
        budget = limits.CIRCUIT_STEPS if method == "paths" else _SMALL_STEPS
        rounds = chain.process.values.arithmetic.rounds
        node = next(iter(ranked(chain, budget) or ()), None) if base is None else chain.node(base)
        try:
            balance = partial(balance_by_paths, rounds=rounds, budget=budget)
            measures, run = all_measures(chain, failure_free, balance, node)
            return measures, run, "paths"
        except LimitError:
            if method == "paths":
                raise
    elimination = Elimination(may_iterate=method == "auto")
    measures, run = all_measures(chain, failure_free, elimination)
    return measures, run, elimination.method


def _recurrent_node(chain: EmbeddedChain, state: Hashable) -> int:
    node = chain.require_regeneration().node(state)
    if not any(node in members for members in closed_classes(chain.rows)):
        raise not_recurrent(state)
    return node


def _arithmetic(exact: bool) -> Arithmetic:
    return RATIONALS if exact else FLOATS


def _errors(
    model: Model, exact: bool, measures: Mapping[str, Number], method: str
) -> dict[str, float]:
    """Each measure's relative error: what coarser polynomials change, or else the method's own."""
    if exact or model.is_markov:
        return dict.fromkeys(measures, 0.0 if exact else METHOD_ERRORS.get(method, ROUNDING_ERROR))
    chains = [chain_of(model, FLOATS, stop) for stop in (False, True)]
    least = max(
        _QUADRATURE_ERROR, METHOD_ERRORS.get(method, 0), *(each.least_error for each in chains)
    )
    if not any(each.rough for each in chains):
        return dict.fromkeys(measures, least)
    with holding_warnings():
        whole, failure_free = (each.rough or each for each in chains)
        rough = all_measures(whole, failure_free, Elimination())[0]
        if model.discount:
            rough[PRESENT_VALUE] = present_value(whole.process.values, Elimination())[-1]
    errors, margin = dict.fromkeys(measures, least), max(each.margin for each in chains)
    for name, value in measures.items():
        if rough[name] != value:
            errors[name] += margin * abs(rough[name] - value) / max(abs(value), TINY)
    return errors


def _passages(model: Model, exact: bool) -> list[Table]:
    """Many rows, or one for each stage of a calendar, would bury the measures. `kernel` has all."""
    chain = chain_of(model, _arithmetic(exact))
    tables = [] if chain.process.ending else Kernel(chain).passage_tables()
    return [each for each in tables if len(each.rows) <= _PASSAGES_SHOWN]


def _factors(
    model: Model,
    exact: bool,
    base: Hashable | None,
    weights: Mapping[int, Number] | None = None,
    linear: bool = False,
) -> Factors:
    """The factors from `base`, or from the best base state, using `weights` if they are known."""
    arithmetic = _arithmetic(exact)
    chain = chain_of(model, arithmetic).require_regeneration()
    node = next(iter(ranked(chain) or ()), None) if base is None else _recurrent_node(chain, base)
    members = next(each for each in closed_classes(chain.rows) if node is None or node in each)
    rows = {member: chain.rows[member] for member in members}
    if linear:
        weights = Linear(arithmetic).stationary(rows, members)
    elif weights is None:
        weights = within_range(Elimination(may_iterate=True), rows, members[0], arithmetic)
    visits = {
        member: weights[member] * (chain.scale(member) or arithmetic.one) for member in members
    }
    busiest = max(members, key=visits.__getitem__)
    if node is None or (not exact and visits[node] <= RAREST_BASE * visits[busiest]):
        if base is not None:
            raise too_rare(base)
        node = busiest
    names = chain.process.names
    return Factors(names[node], {names[j]: visits.get(j, 0) / visits[node] for j in chain.periods})


@public
def path_factors(system: Diagram, base: Hashable | None = None, exact: bool = False) -> Factors:
    """State → V(base, state), for every regenerative state.

    >>> rpgt.path_factors(rpgt.example("series_with_standby"), exact=True)[1]
    Fraction(2, 3)
    """
    system = as_system(system)
    if matrix_of(system):
        return solve(system, base=base, exact=exact).factors
    return _factors(model_of(system), exact, base)


@public
def base_state(system: Diagram) -> Hashable:
    """The first of `rank_base_states`; with too many circuits to count, the most visited state.

    >>> rpgt.base_state(rpgt.example("series_with_standby"))
    0
    """
    if not (isinstance(system, System) and matrix_of(system)):
        system = system_of(with_stand_ins(model_of(system, in_symbols=True)))
    return path_factors(system).base
