"""The keys of a model, a state and a transition, and how the value of each is read."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, quoted, unknown
from rpgt.laws.law import Law
from rpgt.numerics.expression import DECIMAL_COMMA, FUNCTIONS, is_name, normal_name, parse

_TRUE = ("true", "yes", "y", "on", "1")
_FALSE = ("false", "no", "n", "off", "0")
Converters = Mapping[str, Callable[[Any], Any]]


def flag(value: object) -> bool:
    if isinstance(value, float) and value in (0, 1):  # a column with gaps is one of floats
        return bool(value)
    if isinstance(value, str | int | np.integer | np.bool_):
        text = str(value).strip().lower()
        if text in _TRUE + _FALSE:
            return text in _TRUE
    raise ModelError(f"{quoted(value)} is not true or false")


def name(value: object) -> str:
    value = str(value) if getattr(value, "is_Symbol", False) else value
    if isinstance(value, str) and is_name(value) and normal_name(value) not in FUNCTIONS:
        return normal_name(value)
    hint = f" {DECIMAL_COMMA}" if str(value)[:1].isdigit() else ""
    raise ModelError(
        f"{quoted(value)} cannot be a name. Use letters, digits and _, with a letter first, "
        f"and not exp, log or sqrt.{hint}"
    )


def word(value: object) -> str:
    """The name of a job, tag or count, with any spaces and hyphens as underscores."""
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ModelError(f"{quoted(value)} is not a name")
    joined = "_".join(normal_name(str(value)).replace("-", " ").split())
    if not is_name(f"_{joined}"):
        raise ModelError(f"{quoted(value)} cannot be a name. Use letters, digits and _.")
    return joined


def words(value: Any) -> tuple[str, ...]:
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    return tuple(dict.fromkeys(map(word, value if isinstance(value, list | tuple) else [value])))


def _counts(value: Any) -> tuple[str, ...]:
    """Names, each once, but that `2*failures` is counted twice."""
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    found: dict[str, int] = {}
    for each in value if isinstance(value, list | tuple) else [value]:
        several = (
            re.fullmatch(r"\s*([1-9]\d{0,5})\s*\*(.+)", each) if isinstance(each, str) else None
        )
        found[word(several[2] if several else each)] = int(several[1]) if several else 1
    return tuple(counted for counted, times in found.items() for _ in range(times))


def _busy(value: object) -> bool | tuple[str, ...]:
    if isinstance(value, str) and value.strip().lower() in ("y", "n"):
        return words(value)  # more likely a unit's name than yes or no
    try:
        return flag(value)
    except ModelError:
        return words(value)


def _text(value: object) -> str:
    if isinstance(value, list | dict):
        raise ModelError("must be text. Put it in quotes.")
    return str(value)


def choice(*choices: str) -> Callable[[object], str]:
    def convert(value: object) -> str:
        if (text := str(value).strip().lower()) not in choices:
            raise ModelError(unknown("choice", value, choices))
        return text

    return convert


def _mapping(value: object) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ModelError("must be a mapping from names to values")
    return value


def position(value: Any) -> tuple[float, float]:
    """From [x, y], or the text `x, y`."""
    try:
        x, y = map(float, value.strip("[]()! ").split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        x = y = np.nan
    if isinstance(value, Mapping) or not np.isfinite([x, y]).all():
        raise ModelError(f"{quoted(value)} is not a position, such as [2, 0.5]")
    return x, y


def _meanings(value: object) -> dict[str, str]:
    given = _mapping(value).items()
    return {normal_name(str(key)): _text(each) for key, each in given if each is not None}


def is_in_labels(letters: str, labels: Iterable[object]) -> bool:
    """Whether a label has this word, or has these letters in a code such as FUr."""
    words = re.split(r"[\s,;()]+", normal_name(" ".join(map(str, labels))))
    codes = [word for word in words if len(word) <= 3 or not word[1:].islower()]
    return bool(letters) and (letters in words or any(letters in code for code in codes))


def clock_names(key: object) -> tuple[str, ...]:
    """One clock's name, or the two of a pair, from `life, repair` or a tuple."""
    parts = (
        key.split(",")
        if isinstance(key, str)
        else sorted(key)
        if isinstance(key, set | frozenset)
        else key
    )
    return tuple(map(name, parts if isinstance(parts, list | tuple) else [parts]))


def _restart(value: object) -> bool | tuple[str, ...]:
    try:
        return flag(value)
    except ModelError:
        return clock_names(value)


GRAPH_KEYS: Converters = {
    "name": _text,
    "time": choice("continuous", "discrete"),
    "sojourn": choice("inclusive", "exclusive"),
    "initial": lambda state: state,
    "parameters": _mapping,
    "clocks": _mapping,
    "profit": parse,
    "race": choice("age", "afresh"),
    "measures": _mapping,
    "notation": _meanings,
}
STATE_KEYS: Converters = {
    "up": flag,
    "failed": flag,
    "capacity": parse,
    "busy": _busy,
    "tags": words,
    "label": _text,
    "paused": clock_names,
    "start": parse,
    "pos": position,
}
TRANSITION_KEYS: Converters = {
    "rate": parse,
    "clock": name,
    "prob": parse,
    "restart": _restart,
    "visit": flag,
    "count": _counts,
    "after": Law.of,
}
