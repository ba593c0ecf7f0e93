"""Which column has which role, and the account of what was read.

Each column and row is used, or named as not used, or refused. One that is not used but could change
the answer draws a warning, until the user has named the columns.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing, quoted, unknown, warn
from rpgt.formats.records import headings
from rpgt.formats.records.headings import HeadingTest
from rpgt.formats.records.sources import Records, lines_named
from rpgt.formats.tables.cells import OddCell
from rpgt.model.reading import Reading, counted

Named = Mapping[str, str | None]
_YES_OR_NO = {
    **dict.fromkeys(("1", "true", "yes", "y", "t"), True),
    **dict.fromkeys(("0", "false", "no", "n", "f"), False),
}


def plain(cell: Any) -> str:
    """A cell for comparing: `1.00` as 1, and `Right_Censored` as right censored."""
    text = str(cell).strip().casefold()
    if (whole := text.replace(",", ".").partition("."))[0].isdigit() and not whole[2].strip("0"):
        return whole[0]
    return " ".join(text.replace("_", " ").split())


@dataclass
class Column:
    heading: str
    cells: list[Any]
    place: Callable[[int], str]
    unit: str | None = None  # of time, by its heading
    marks: Sequence[str] = ()  # the values that mean yes, if the user gave them

    def __str__(self) -> str:
        return f"`{self.heading}`"

    @cached_property
    def distinct(self) -> list[Any]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def filled(self) -> list[Any]:
        return [cell for cell in self.distinct if cell != ""]

    @property
    def repeats(self) -> bool:
        return 1 < len(self.distinct) < len(self.cells)

    def holds(self, test: Callable[[Any], object]) -> bool:
        """Whether it has values, and they all pass."""
        return bool(self.filled) and all(map(test, self.filled))

    def mapped(self, meaning: Mapping[Any, Any]) -> np.ndarray:
        return np.array(list(map(meaning.__getitem__, self.cells)))

    def error(self, cell: Any, problem: str) -> ModelError:
        """About the first row that has this cell."""
        place = self.place(self.cells.index(cell))
        if isinstance(cell, OddCell) and cell.value is None:
            return ModelError(place + cell.problem)
        return ModelError(f"{place}{quoted(cell)} in {self} {problem}")

    def yes_or_no(self) -> dict[Any, bool] | None:
        """What each value says, if all of them say yes or no. A lone F may mean failed."""
        found = {cell: _YES_OR_NO.get(plain(cell)) for cell in self.filled[:20]}
        spelt = set(map(plain, found))
        if not found or None in found.values() or ("f" in spelt and "t" not in spelt):
            return None
        return {cell: bool(answer) for cell, answer in found.items()}


class Doubt(NamedTuple):
    """What an unused column may be. If that is clear, only naming its role ends the warning."""

    what: str
    role: str = ""  # that it would have, if there is one for it
    is_clear: bool = False
    written: str = ""  # how to name it, if not by its heading alone


def expected_headings(named: Named | None) -> list[str]:
    """The headings that `columns` speaks of."""
    if named is not None and not isinstance(named, Mapping):
        raise ModelError('columns maps roles to headings, as {"time": "hours"}')
    return [str(each).partition("=")[0] for each in (named or {}).values() if each]


class RecordReading(Reading):
    """Hands out the columns by role, and keeps the account."""

    def __init__(self, records: Records, named: Named | None, roles: Sequence[str]) -> None:
        super().__init__()
        self.records, self.is_named = records, bool(named)
        self.unused = {
            heading: Column(heading, cells, records.place, headings.unit_of(heading))
            for heading, cells in records.columns.items()
        }
        self._all = dict(self.unused)
        self.unit: str | None = None  # of time, if the records or the user state one
        self.taken: dict[str, Column | None] = {}
        for role, written in (named or {}).items():
            if role not in roles:
                raise ModelError(unknown("role of a column", role, roles))
            self.name(role, written)

    def name(self, role: str, written: object) -> None:
        """Give a role its column. With none, the role stays empty and is not guessed."""
        self.taken[role] = None if written in (None, "") else self._written(str(written).strip())

    def _find(self, written: str) -> Column | None:
        spelt = headings.words(written)
        alike = [each for each in self._all if headings.words(each) == spelt]
        if written not in self._all and (len(alike) != 1 or headings.BRACKETED.search(written)):
            return None
        self.unused.pop(heading := written if written in self._all else alike[0], None)
        return self._all[heading]

    def _written(self, written: str) -> Column:
        """A heading; or `status=2|3`, `date+time`, or `t (days)`."""
        if column := self._find(written):
            return column
        heading, equals, marks = written.rpartition("=")
        if equals:
            return replace(self._written(heading), marks=[plain(m) for m in marks.split("|")])
        if "+" in written:
            return joined([self._written(part.strip()) for part in written.split("+")])
        unit, bare = headings.unit_of(written), headings.BRACKETED.sub("", written)
        if bare != written and (column := self._find(bare)):
            return replace(column, unit=unit or column.unit)
        raise ModelError(unknown("column", written, self._all))

    def candidates(
        self, test: HeadingTest, content: Callable[[Column], object] = bool
    ) -> list[Column]:
        return [each for heading, each in self.unused.items() if test(heading) and content(each)]

    def take(
        self, role: str, *tests: HeadingTest, content: Callable[[Column], object] = bool
    ) -> Column | None:
        """The column that the user named; else the one that passes the first test that any does."""
        for test in () if role in self.taken else tests:
            found = self.candidates(test, content)
            if len(found) > 1:
                raise ModelError(
                    f"{listing(found)} could each be the {role}. Say which: "
                    + hints.columns(**{role: found[0].heading})
                )
            if found:
                return self.give(role, found)
        return self.taken.get(role)

    def give(self, role: str, parts: Sequence[Column]) -> Column:
        for each in parts:
            del self.unused[each.heading]
        self.taken[role] = column = joined(parts)
        return column

    def missing(self, what: str, *examples: Sequence[str]) -> ModelError:
        shown = listing(self._all.values(), 30)
        ways = (hints.columns(**dict.fromkeys(roles, "HEADING")) for roles in examples)
        return ModelError(
            f"found no column with {what} among {shown}. Name it: {' or '.join(ways)}"
        )

    def role_of(self, column: Column) -> str:
        return next((role for role, each in self.taken.items() if each is column), "time")

    def _as_it_is(self, role: str) -> str:
        role = role or next(role for role in ("time", "start") if self.taken.get(role))
        column = self.taken.get(role)
        return hints.columns(**{role: column.heading if column else ""})

    def leave_out_rows(self, rows: np.ndarray, reason: str, *, doubtful: bool = False) -> None:
        """Name the rows of this mask as not used."""
        if count := int(rows.sum()):
            places = lines_named([self.records.place(row) for row in np.flatnonzero(rows)[:4]])
            text = f"{counted(count, 'row')} {reason} ({places})"
            self.records.passed_over.append(text)
            if doubtful:
                warn(f"not used: {text}")

    def finish(self, doubt: Callable[[Column], Doubt | None]) -> str:
        """The account, with a warning of the unused columns that are in doubt."""
        doubts = {heading: doubt(each) for heading, each in self.unused.items()}
        kept = {
            heading: each
            for heading, each in doubts.items()
            if each and (not self.is_named or (each.is_clear and each.role not in self.taken))
        }
        if kept:
            heading, first = next(iter(kept.items()))
            doubtful = listing((f"`{name}` may be {each.what}" for name, each in kept.items()), 6)
            hint = f"If none matters, say so by {self._as_it_is(first.role)}"
            if first.role:
                named = hints.columns(**{first.role: first.written or heading})
                hint = f"Name it, as in {named}. {hint}"
            warn(f"not used, though it could change the answer: {doubtful}. {hint}")
        self.leave_out(*map(str, self.unused.values()), *self.records.passed_over)
        return self.text(self.records.source, counted(len(self.records), "row"))


def joined(parts: Sequence[Column]) -> Column:
    """One column from several: a day and a time of day, or a site and a machine."""
    if len(parts) == 1:
        return parts[0]

    def text(cell: Any) -> str:
        value = cell.value if isinstance(cell, OddCell) and cell.value is not None else cell
        return str(value).removesuffix(" 00:00:00")

    rows = zip(*(each.cells for each in parts), strict=True)
    cells = [" ".join(map(text, row)).strip() for row in rows]
    return Column("+".join(each.heading for each in parts), cells, parts[0].place)


def anything(heading: str) -> bool:
    return True
