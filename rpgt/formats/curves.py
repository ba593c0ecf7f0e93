"""Results that are arrays over some coordinates: how they become tables and files."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.extras import require
from rpgt.core.results import MeasureMap, Table, display
from rpgt.formats.tables.grids import to_csv
from rpgt.formats.tables.workbooks import write_workbook
from rpgt.formats.text_files import PLAIN_ENDINGS, FilePath, suffix_of, write_text

ROWS_SHOWN = 60
_DOCUMENTS = {".tex": "to_latex", ".html": "to_html_file", ".md": "to_markdown"}


class Curves(MeasureMap[np.ndarray]):
    title = ""

    def remarks(self) -> list[str]:
        return []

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
            suffix_of(path, (".csv", *PLAIN_ENDINGS))
            write_text(path, text)
        return text

    @public
    def save(self, path: FilePath) -> None:
        """Write the table as .csv, .tsv, .xlsx, .json, .tex, .html or .md, as its name ends."""
        suffix = suffix_of(path, (".csv", ".tsv", ".xlsx", ".json", *_DOCUMENTS, *PLAIN_ENDINGS))
        header = list(self._columns())
        if suffix == ".xlsx":
            write_workbook(path, {self.title.lower(): [header, *self._rows()]})
        elif suffix == ".json":
            columns = {name: column.ravel().tolist() for name, column in self._columns().items()}
            write_text(path, display().to_json(columns) + "\n")
        elif suffix in _DOCUMENTS:
            write_text(path, getattr(display(), _DOCUMENTS[suffix])(self.tables(most=None)))
        else:
            write_text(path, to_csv(header, self._rows(), "\t" if suffix == ".tsv" else ","))

    def tables(self, most: int | None = ROWS_SHOWN) -> list[Table]:
        rows, count = list(self._rows(most)), next(iter(self._measures.values())).size
        note = f"The first {len(rows)} of {count:,} points." if len(rows) < count else ""
        note = " ".join([note, *self.remarks()]).strip()
        return [Table(self.title, list(self._columns()), rows, note, len(self.coordinates()))]
