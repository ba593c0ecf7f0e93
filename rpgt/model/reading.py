"""The account of what a reader made of a file or a table, with which a result opens."""

import re
from collections.abc import Iterable

from rpgt.core.errors import listing, warn

_MOST_NAMED = 30
# Words in the name of a column or an attribute that may hold a part of the model.
_TELLING = re.compile(
    r"rates?|prob\w*|p|q|lambda|mu|λ|μ|mt[tbs][fr]|intensity|frequency|time|delay|duration|mean"
    r"|units?|law|distribution|factor|multiplier|multiplicity|quantity|value"
    r"|up|down|failed|failure|working|operational|status|init|initial"
)


class Reading:
    """Gathers what was used and what was not, as a reader goes."""

    def __init__(self) -> None:
        self._facts: dict[str, None] = {}
        self._unused: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._facts)

    def say(self, fact: str) -> None:
        self._facts[fact] = None

    def leave_out(self, *parts: str) -> None:
        self._unused |= dict.fromkeys(parts)

    def has_left_out(self, name: str) -> bool:
        return named([name]) in self._unused

    def leave_out_named(self, kind: str, name: str) -> None:
        """A column or an attribute, with a warning if its name suggests that it matters."""
        self.leave_out(named([name]))
        if may_matter(name):
            warn(f"the {kind} {name!r} is not used. If it is part of the model, rename it.")

    def text(self, source: str, *opening: str) -> str:
        parts = [*opening, *self._facts]
        if self._unused:
            parts.append(f"not used: {listing(self._unused, _MOST_NAMED)}")
        return f"Read {source}: {'; '.join(parts)}."


def may_matter(name: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(map(_TELLING.fullmatch, words))


def named(names: Iterable[object]) -> str:
    return listing(f"`{' '.join(str(name).split())[:60]}`" for name in names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def numbers_meant(time: str) -> str:
    return "probabilities per step" if time == "discrete" else "rates"
