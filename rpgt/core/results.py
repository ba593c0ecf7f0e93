"""What all results share: each says which tables it has, and `display` sets them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

from rpgt.core.errors import unknown

Value = TypeVar("Value")


def display() -> ModuleType:
    """The one way from a result up to the folder that shows it."""
    import rpgt.display

    return rpgt.display


@dataclass(frozen=True)
class Table:
    """Cells are numbers or plain text. The first `keys` columns say which row it is."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    keys: int = 1


class Result:
    """Prints as text, shows as HTML in a notebook, and gives LaTeX."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def _opening(self) -> str:
        """What was read, for a result that has a `reading`."""
        return vars(self).get("reading", "")

    def __repr__(self) -> str:
        return display().to_text(self.tables(), self._opening())

    def _repr_html_(self) -> str:
        return display().to_html(self.tables(), self._opening())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def to_latex(self) -> str:
        """The tables, for a document that loads longtable and booktabs."""
        return display().to_latex(self.tables())


class MeasureMap(Result, Mapping[str, Value]):
    """A result that maps each measure to something, by key and as an attribute."""

    _measures: Mapping[str, Value]

    def __getitem__(self, measure: str) -> Value:
        if measure not in self._measures:
            raise KeyError(unknown("measure", measure, self._measures))
        return self._measures[measure]

    def __contains__(self, measure: object) -> bool:
        return measure in self._measures

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    def __getattr__(self, measure: str) -> Value:
        if measure.startswith("_"):
            raise AttributeError(measure)
        if measure not in self._measures:
            raise AttributeError(unknown("measure", measure, self._measures))
        return self[measure]

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *self._measures]


def route(states: Iterable[Hashable]) -> str:
    """A path or circuit as the literature writes it: (0, 2, 4, 5, 0)."""
    return f"({', '.join(map(str, states))})"
