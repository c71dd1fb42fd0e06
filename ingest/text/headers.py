"""Find a table's header among titles, comments and sheets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.text.grid import Grid, Line, TextFile
from sleeplake.ingest.text.table import TextTable


def read_table(path: Path, required: Iterable[str | Sequence[str]] = ()) -> TextTable:
    """Read a workbook, or text with tabs, semicolons, commas or bars between its cells.

    An item of `required` is a column's name, or a tuple of names of which one must be there. Case,
    blanks, hyphens and underscores do not count in the match, and the column takes the name given.
    """
    file = TextFile(path)
    wanted = [(item,) if isinstance(item, str) else tuple(item) for item in required]

    def lacking(titles: Sequence[str]) -> list[tuple[str, ...]]:
        keys = set(map(_key, titles))
        return [names for names in wanted if keys.isdisjoint(map(_key, names))]

    if wanted and (header := find_header(file.grids, lambda titles: not lacking(titles))):
        return header.table([name for names in wanted for name in names])
    file.refuse_if_empty("It needs a header row and rows under it.")
    header = _likeliest_header(file.grids)
    if header is None:
        raise InputError(f"{path} holds only comments. Remove the # before its header row.")
    if wanted:
        rows = [line.cells for grid in file.grids for line in grid.head]
        names = " or ".join(f'"{name}"' for name in min(map(lacking, rows), key=len)[0])
        raise InputError(f"{path} has no column {names}. Add it to the header row.")
    return header.table()


@dataclass(frozen=True)
class Header:
    grid: Grid
    line: Line

    @property
    def titles(self) -> list[str]:
        return _titles(self.line)

    def table(self, spellings: Iterable[str] = ()) -> TextTable:
        preferred = {_key(name): name for name in reversed(list(spellings))}
        titles = [title or f"column_{index}" for index, title in enumerate(self.titles, 1)]
        columns = [preferred.get(_key(title), title.lower()) for title in titles]
        column, count = Counter(columns).most_common(1)[0]
        if count > 1:
            raise InputError(
                f'{self.grid.path}, line {self.line.number}: the column "{column}" appears '
                f"{count} times. Rename or remove all but one."
            )
        return TextTable(
            self.grid.path, columns, self._body(), titles=titles, delimiter=self.grid.delimiter
        )

    def _body(self) -> Iterator[Line]:
        for line in self.grid.lines():
            repeats_header = line.cells == self.line.cells and len(line.cells) > 1
            if line.number > self.line.number and not repeats_header and not is_comment(line):
                yield line


def find_header(grids: Iterable[Grid], accepts: Callable[[list[str]], bool]) -> Header | None:
    """The accepted row with the most cells, so that a title with a column's name is passed over."""
    best: Header | None = None
    for grid in grids:
        if best and grid.delimiter is None:
            _refuse_twin(best, grid)
            continue  # of several sheets that would do, the first is meant
        for line in grid.head:
            if (best is None or _rank(line) > _rank(best.line)) and accepts(_titles(line)):
                best = Header(grid, line)
    return best


def _refuse_twin(header: Header, sheet: Grid) -> None:
    """Two scorers, or two nights: taking the first would be a guess."""
    keys = set(map(_key, header.titles))
    if any(set(map(_key, _titles(line))) == keys for line in sheet.head[:-1]):
        raise InputError(
            f"{sheet.path}: two sheets have the same columns, so it is unclear which is meant. "
            "Hide the other sheet, or save the right one as a file of its own."
        )


def is_comment(line: Line) -> bool:
    """An id such as #12, or a spreadsheet's #N/A, does not start a comment."""
    return re.match(r"#(?!\d|N/A|[A-Z/0]+[!?])", line.cells[0]) is not None


def _rank(line: Line) -> tuple[bool, int]:
    return not is_comment(line), sum(map(bool, line.cells))


def _titles(line: Line) -> list[str]:
    """NumPy writes its header as a comment."""
    return [line.cells[0].removeprefix("# ").strip(), *line.cells[1:]]


def _key(title: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", title).casefold())


def _likeliest_header(grids: Iterable[Grid]) -> Header | None:
    """With no names to go by: the first row as wide as most, where most rows are equally wide."""
    best, best_score = None, (False, 0)
    for grid in grids:
        lines = [line for line in grid.head if not is_comment(line)]
        if not lines:
            continue
        widths = Counter(len(line.cells) for line in lines)
        width = max(widths, key=lambda width: (widths[width], width))
        wide = [line for line in lines if len(line.cells) >= width]
        if (score := (width > 1, len(wide))) > best_score:
            best, best_score = Header(grid, wide[0]), score
    return best
