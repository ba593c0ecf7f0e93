"""A mistake that is repeated is reported once, with its places."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from rpgt.core.errors import listing

_MOST_PLACES = 30
_STATE = r"""(?:'[^']*'|"[^"]*"|\([^()]*\)|[^\s:,]+)"""
_PLACED = re.compile(
    r"(?P<line>(?:line \d+|sheet [^:]*, row \d+): )?"
    rf"(?P<kind>transition|state|clock|parameter) (?P<which>{_STATE}(?: → {_STATE})?)"
    r"(?P<problem>(?:, \w+)?: .*)",
    re.DOTALL,
)


def said_once(problems: Iterable[str]) -> list[str]:
    """In the order in which each first came."""
    groups: dict[object, list[re.Match[str] | str]] = defaultdict(list)
    for problem in dict.fromkeys(problems):
        match = _PLACED.fullmatch(problem)
        groups[(match["kind"], match["problem"]) if match else problem].append(match or problem)
    return [each[0] if isinstance(each[0], str) else _together(each) for each in groups.values()]


def _together(matches: list[Any]) -> str:
    """As `lines 4, 7: 2 transitions: …`, or by their names where there are no lines."""
    first, count = matches[0], len(matches)
    if count == 1:
        return first[0]
    if not all(each["line"] for each in matches):
        names = listing((each["which"] for each in matches), _MOST_PLACES)
        return f"{count} {first['kind']}s ({names}){first['problem']}"
    numbers = sorted({int(each["line"].rstrip(": ").rpartition(" ")[2]) for each in matches})
    where = first["line"].rstrip(": ").rpartition(" ")[0] + ("s" if len(numbers) > 1 else "")
    names = listing((each["which"] for each in matches), 3)
    where += f" {listing(numbers, _MOST_PLACES)}"
    return f"{where}: {count} {first['kind']}s ({names}){first['problem']}"
