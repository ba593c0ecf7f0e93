"""What the model checkers' formats share: a Markov chain, and labels on its states.

The labels `up` (or `down`), `failed`, `busy` and `init` have their meaning here; any other becomes
a tag.
"""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError, listing, unknown, warn
from rpgt.formats.bare_diagrams import Options
from rpgt.formats.state_names import meant_states, read_state
from rpgt.formats.text_files import FilePath
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.large.matrix_input import Exact, checked_matrix, say_rounding, sums_to
from rpgt.model.measures import BUILT_IN
from rpgt.model.reading import Reading, counted, named, numbers_meant
from rpgt.model.system import System, matrix_of, model_of, plant_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import SUM_TOLERANCE
from rpgt.numerics.expression import ONE, is_name

_OWN_LABELS = ("init", "deadlock", "up", "down", "failed", "busy")
TIME_OF_KIND = {"CTMC": "continuous", "DTMC": "discrete"}


def square_matrix(path: FilePath, size: int, sources: Any, targets: Any, rates: Any) -> Any:
    from scipy.sparse import csr_array

    if size > limits.MATRIX_STATES:
        raise LimitError(f"{path} has more than {limits.MATRIX_STATES:,} states")
    ends = np.stack([sources, targets])
    if not size or not ((ends >= 0) & (ends < size) & (ends == np.floor(ends))).all():
        raise ModelError(f"{path}: states must be numbered from 0 to {size - 1}")
    return csr_array((rates, ends.astype(np.int32)), shape=(size, size), dtype=float)


class Entries:
    """Transitions as they are read, with the fractions among them kept beside their floats."""

    def __init__(self) -> None:
        self.columns: tuple[Any, ...] = array("d"), array("d"), array("d")
        self.exact: Exact = {}

    def add(self, source: int, target: int, text: str) -> None:
        value: Any = Fraction(text.replace(" ", "")) if "/" in text else float(text)
        if isinstance(value, Fraction):
            self.exact[source, target] = self.exact.get((source, target), 0) + value
        for column, item in zip(self.columns, (source, target, float(value)), strict=True):
            column.append(item)

    def matrix(self, path: FilePath, size: int) -> Any:
        matrix = square_matrix(path, size, *map(np.array, self.columns))
        if matrix.nnz < len(self.columns[0]):  # parallel transitions, of which some may be floats
            self.exact = {
                e: x
                for e, x in self.exact.items()
                if math.isclose(matrix[e], x, rel_tol=SUM_TOLERANCE)
            }
        return matrix


def stated_time(path: FilePath, kind: str | None, options: Options) -> str | None:
    """The time that the caller gives, or else the file."""
    own = TIME_OF_KIND.get((kind or "").upper())
    if own and options.time and options.time != own:
        warn(f"{path} says that it is a {kind}, but is read in {options.time} time as you asked")
    return options.time or own


def _check_probabilities(matrix: Any) -> None:
    """In these formats the row of a DTMC holds its self-loop, so it sums to 1 or is empty."""
    sums, fits = matrix @ np.ones(matrix.shape[0]), sums_to(matrix, 1)
    if len(past := np.flatnonzero(~fits & (sums > 1))):
        raise ModelError(f"the row of state {past[0]} sums to {sums[past[0]]:.10g}, past 1")
    if len(short := np.flatnonzero(~fits & (sums > 0))):
        warn(
            f"the row of state {short[0]} sums to {sums[short[0]]:.10g}. The rest is taken "
            "to stay in the state."
        )
    say_rounding(np.where(fits, sums, 1), None)


def labelled(
    matrix: Any,
    labels: Mapping[str, Sequence[int]],
    options: Options,
    time: str,
    exact: Exact,
    reading: Reading,
) -> MatrixModel:
    """The chain whose up, failed, busy and initial states the labels tell."""
    size = matrix.shape[0]
    if time == "discrete":
        _check_probabilities(matrix)
    masks = {label: _mask(states, size) for label, states in labels.items()}
    others = [label for label in masks if label not in _OWN_LABELS]
    tags = {tag: masks[tag] for tag in others if is_name(tag) and tag not in BUILT_IN}
    if len(tags) < len(others):
        warn(f"these labels cannot name a measure: {listing(t for t in others if t not in tags)}")
    starts = labels.get("init", [0] if not labels else [])
    if options.initial is None and len(starts) != 1:
        raise ModelError(
            f"exactly one state must have the label init, not {len(starts)}. Choose the initial "
            f"state with {hints.option('initial')}"
        )
    initial = starts[0] if options.initial is None else read_state(str(options.initial))
    down = _down_names(masks, options.down)
    own = {"up": ~_down(masks, down, size), **{key: masks.get(key) for key in ("failed", "busy")}}
    reading.say(f"{numbers_meant(time)}; down in {named(down)}")
    if measured := [label for label in ("failed", "busy", *tags) if labels.get(label)]:
        reading.say(f"labels {named(measured)}")
    used = {*measured, *(name.lstrip("!") for name in down)}
    used |= {"init"} if options.initial is None else set()
    used |= set() if options.down else {"up", "down"}
    reading.leave_out(*(named([each]) for each in labels if labels[each] and each not in used))
    if time == "continuous" and (loops := np.count_nonzero(matrix.diagonal())):
        reading.leave_out(counted(int(loops), "self-loop"))
    return checked_matrix(matrix, own, tags, initial, time, exact)


def _mask(states: Sequence[int], size: int) -> np.ndarray:
    if not all(0 <= state < size for state in states):
        raise ModelError(f"a label is on a state that is not among 0 to {size - 1}")
    result = np.zeros(size, bool)
    result[list(states)] = True
    return result


def _down(masks: Mapping[str, np.ndarray], names: Sequence[str], size: int) -> np.ndarray:
    """The states that are named by a number, a label, or `!label` for those without it."""

    def states(name: str) -> np.ndarray:
        if name.isdecimal():
            return _mask([int(name)], size)
        if name.lstrip("!") not in masks:
            raise ModelError(unknown("label", name, masks))
        return ~masks[name[1:]] if name.startswith("!") else masks[name]

    return np.any([states(name) for name in names], axis=0)


def _down_names(masks: Mapping[str, np.ndarray], given: Sequence[Any] | None) -> list[str]:
    """The numbers or labels that the caller names, or else the label that tells what is down."""
    down = [str(each) for each in meant_states(given or (), masks)]
    if not down and "up" in masks and "down" in masks:
        if len(both := np.flatnonzero(masks["up"] & masks["down"])):
            raise ModelError(f"the states {listing(both)} are labelled both up and down")
        if len(neither := np.flatnonzero(~masks["up"] & ~masks["down"])):
            warn(
                f"the states {listing(neither)} are labelled neither up nor down, and count as up "
                f"and not failed. To count them as down, give {hints.option('down', '!up')}."
            )
    down = down or [each for each in ("down", "!up", "failed") if each.lstrip("!") in masks][:1]
    if not down:
        raise ModelError(
            f"no label says which states are up or down; there are {listing(masks) or 'none'}. "
            f"Name the down states or their label with {hints.option('down')}, "
            "or '!label' for all the states without it."
        )
    return down


def as_matrix(system: System) -> MatrixModel:
    """A Markov model as arrays, with a warning for what they have no place for."""
    if not plant_of(system) and (chain := matrix_of(system)):
        return chain
    model = model_of(system)
    if len(model.starts) > 1:
        raise ModelError("these formats have no place for start probabilities. Save as YAML.")
    if model.exclusive or not model.is_markov:
        raise ModelError("these formats hold only exponential times, or inclusive discrete time")
    values, states = Values(model), model.states
    rates = [
        values.weight(each) * (values.law(each.clock).values["rate"] if each.clock else 1)
        for each in model.transitions
    ]
    sources, targets = ([each[end] for each in model.transitions] for end in (0, 1))
    names = [[*state.tags, *(f"busy_{job}" for job in state.jobs)] for state in states]
    extras = {
        "the profit": model.profit,
        "the discount": model.discount,
        "the model's own measures": model.measures,
        "capacities": any(state.capacity != ONE for state in states),
        "marked visits and counts": any(each.visit or each.count for each in model.transitions),
    }
    if lost := [what for what, present in extras.items() if present]:
        warn(f"this format has no place for {listing(lost)}; save as YAML to keep them")
    matrix = square_matrix("the model", len(states), np.array(sources), np.array(targets), rates)
    masks = {key: [getattr(state, key) for state in states] for key in ("up", "failed", "busy")}
    tags = {tag: [tag in own for own in names] for tag in sorted(set().union(*names))}
    return checked_matrix(matrix, masks, tags, model.initial, model.time, {})


def checker_rows(chain: MatrixModel) -> Any:
    """The matrix as the model checkers want it: probabilities that sum to 1, and no empty row."""
    from scipy.sparse import diags_array

    leaving = chain.rates @ np.ones(len(chain.up))
    staying = np.maximum(1 - leaving, 0) if chain.time == "discrete" else 1.0 * (leaving == 0)
    matrix = (chain.rates + diags_array(staying)).tocsr()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def label_masks(chain: MatrixModel) -> dict[str, np.ndarray]:
    if clashing := [tag for tag in chain.tags if tag in _OWN_LABELS]:
        raise ModelError(f"the tag {clashing[0]!r} has another meaning in this format. Rename it.")
    start = np.arange(len(chain.up)) == chain.initial
    # PRISM expects its own two labels first.
    own = (start, start & False, chain.up, ~chain.up, chain.failed, chain.busy)
    return dict(zip(_OWN_LABELS, own, strict=True)) | dict(chain.tags)


def kind_of(chain: MatrixModel) -> str:
    return "DTMC" if chain.time == "discrete" else "CTMC"


def label_lists(masks: Iterable[np.ndarray], names: Sequence[str]) -> Iterator[str]:
    for row in np.stack(list(masks), axis=1).tolist():
        yield " ".join(name for name, present in zip(names, row, strict=True) if present)
