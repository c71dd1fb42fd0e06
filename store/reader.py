"""Read single results back, without SQL."""

from bisect import bisect_right
from itertools import accumulate

import pyarrow as pa
import pyarrow.parquet as pq

from sleeplake.store.bundles import DamagedError, StoredResult
from sleeplake.store.folder import Store

_REMEMBERED_FILES = 16


class ResultReader:
    """Remembers the last row group of a few files, so going through a pack reads it once."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._files: dict[str, _GroupedFile] = {}

    def tables(self, stored: StoredResult) -> dict[str, pa.Table]:
        return {table: self.rows(stored, table) for table in stored.rows}

    def rows(self, stored: StoredResult, table: str) -> pa.Table:
        name = f"{stored.bundle}/{table}.parquet"
        try:
            file = self._files.pop(name, None) or _GroupedFile(self._open(name))
            rows = file.slice(*stored.rows[table])
        except (OSError, pa.ArrowException) as error:
            raise DamagedError(self._store, f"{name} cannot be read ({error})") from error
        if stored.bundle.startswith("packs/"):
            self._files[name] = file
            if len(self._files) > _REMEMBERED_FILES:
                del self._files[next(iter(self._files))]
        return rows

    def _open(self, name: str) -> pq.ParquetFile:
        # What is computed from a damaged file would stay wrong after that file was rebuilt.
        return pq.ParquetFile(self._store.root / name, page_checksum_verification=True)


class _GroupedFile:
    def __init__(self, file: pq.ParquetFile) -> None:
        self._file = file
        groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
        self._starts = [0, *accumulate(group.num_rows for group in groups)]
        self._last: tuple[int, pa.Table] | None = None

    def slice(self, first: int, count: int) -> pa.Table:
        lowest = bisect_right(self._starts, first) - 1
        groups = range(lowest, bisect_right(self._starts, first + count - 1))
        rows = pa.concat_tables(self._group(index) for index in groups)
        return rows.slice(first - self._starts[lowest], count)

    def _group(self, index: int) -> pa.Table:
        if self._last is None or self._last[0] != index:
            self._last = index, self._file.read_row_group(index, use_threads=False)
        return self._last[1]
