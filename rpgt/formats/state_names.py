"""States in files. `0` and `"0"` are the integer 0; a list is a tuple; the rest is spelt out."""

import math
import numbers
import re
from collections.abc import Collection, Hashable, Iterable
from typing import Any

from rpgt.core.errors import ModelError, quoted, warn
from rpgt.formats.documents import Pairs
from rpgt.model.keys import flag
from rpgt.numerics.expression import normal_name

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,200})(\.0+)?")  # spreadsheets write 1 as 1.0


def read_state(value: Any) -> Hashable:
    """The state that a file's value stands for."""
    if isinstance(value, str):
        return int(whole[1]) if (whole := _INTEGER.fullmatch(value)) else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list) and not isinstance(value, Pairs):
        return tuple(map(read_state, value))
    if isinstance(value, Pairs) and len(value) == 1:
        kind, content, _ = value[0]
        if kind == "text" and isinstance(content, str):
            return content
        if kind == "set" and isinstance(content, list):
            return frozenset(map(read_state, content))
        if kind == "boolean":
            return flag(content)
        if kind == "none":
            return None
        if kind == "real" and re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", str(content)):
            return float(content)
    raise ModelError(
        "a state is missing" if value is None else f"{quoted(value)} cannot be a state"
    )


def _squeezed(state: object) -> str:
    return str(state).replace(" ", "")


def meant_state(given: Hashable, states: Collection[Hashable]) -> Hashable:
    """The state that is given, or that prints as it does but for spaces; else what is given."""
    if given in states:
        return given
    text = _squeezed(given)
    return next((each for each in states if _squeezed(each) == text), given)


def meant_states(given: Iterable[object], states: Collection[Hashable]) -> list[Hashable]:
    """The states in lists such as `2,3` or `(0, 0), (0, 1)`, whose names may hold commas too."""
    spellings = {_squeezed(each): each for each in states if "," in str(each)}
    most = 1 + max((each.count(",") for each in spellings), default=0)
    found = []
    for text in map(str, given):
        pieces = text.split(",")
        while pieces:
            runs = {size: _squeezed(",".join(pieces[:size])) for size in range(2, most + 1)}
            size = max((size for size, run in runs.items() if run in spellings), default=1)
            apart = [read_state(piece.strip()) for piece in pieces[:size]]
            if len(apart) > 1:
                found.append(spellings[runs[size]])
                if all(each in states for each in apart):
                    warn(f"{found[-1]!r} is taken for one state. For several, name each by itself.")
            elif apart != [""]:
                found.append(meant_state(apart[0], states))
            del pieces[:size]
    return found


def written_state(state: Any) -> Any:
    """The value for a file, which `read_state` turns back into this very state."""
    if state is None:
        return {"none": True}
    if isinstance(state, bool):
        return {"boolean": state}
    if isinstance(state, numbers.Integral) and _INTEGER.fullmatch(str(state)):
        return int(state)
    if isinstance(state, str):
        text = str.__str__(state)
        return {"text": text} if _INTEGER.fullmatch(text) else text
    if isinstance(state, float) and math.isfinite(state):
        return {"real": repr(float(state))}
    if isinstance(state, tuple):
        return [written_state(part) for part in state]
    if isinstance(state, frozenset):
        return {"set": sorted(map(written_state, state), key=repr)}
    raise ModelError(
        f"state {quoted(state)} cannot be written to a file. Use numbers, text, tuples or "
        "frozensets."
    )


def indices_of(states: Iterable[Hashable]) -> list[str]:
    """What stands for each state in a symbol: its name if all are short, and else its place."""
    names = [normal_name(state) if isinstance(state, str) else str(state) for state in states]
    plain = all(re.fullmatch(r"[A-Za-z0-9]{1,6}", name) and name != "F" for name in names)
    distinct = len(set(map(printed_index, names))) == len(names)
    return names if plain and distinct else [*map(str, range(len(names)))]


def printed_index(index: str) -> str:
    """The i of Sᵢ: a state named S4 is S₄."""
    return re.sub(r"\b[Ss](?=\d+\b)", "", index)
