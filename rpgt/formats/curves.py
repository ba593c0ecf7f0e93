"""Results that are arrays over some coordinates: how they become tables and files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rpgt.core.errors import require
from rpgt.core.results import MeasureMap, Table
from rpgt.formats.tables.grids import to_csv, write_workbook
from rpgt.formats.text_files import FilePath, write_text

_ROWS_SHOWN = 60


class Curves(MeasureMap[np.ndarray]):
    title = ""

    def coordinates(self) -> dict[str, np.ndarray]:
        """Each coordinate at every point, in the shape of the measures."""
        raise NotImplementedError

    def _columns(self) -> dict[str, np.ndarray]:
        return self.coordinates() | dict(self._measures)

    def _rows(self, most: int | None = None) -> Iterator[tuple[float, ...]]:
        columns = (column.flat[:most].tolist() for column in self._columns().values())
        return zip(*columns, strict=True)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each point."""
        columns = {name: column.ravel() for name, column in self._columns().items()}
        return require("pandas", "tables").DataFrame(columns)

    def to_csv(self, path: FilePath | None = None) -> str:
        """The CSV text, which is also written to `path` if that is given."""
        text = to_csv(list(self._columns()), self._rows())
        if path is not None:
            write_text(path, text)
        return text

    def save(self, path: FilePath) -> None:
        """Write the table as a workbook if `path` ends in .xlsx, else as CSV."""
        if Path(path).suffix.lower() == ".xlsx":
            write_workbook(path, {self.title.lower(): [list(self._columns()), *self._rows()]})
        else:
            self.to_csv(path)

    def tables(self, most: int | None = _ROWS_SHOWN) -> list[Table]:
        rows, count = list(self._rows(most)), next(iter(self._measures.values())).size
        note = f"The first {len(rows)} of {count:,} points." if len(rows) < count else ""
        return [Table(self.title, list(self._columns()), rows, note)]
