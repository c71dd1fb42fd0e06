"""Nights of generated rows: those of one really ingested night, drawn anew and moved in time."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.bench import Sizes
from sleeplake.core.arrays import Floats
from sleeplake.core.errors import InputError
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.contract import stamp_events
from sleeplake.store.bundles import NIGHT
from sleeplake.store.folder import Store
from sleeplake.store.inventory import Inventory
from sleeplake.store.reader import ResultReader
from sleeplake.store.snapshots import latest_snapshot

# Events are put in slots of this length, so that they do not overlap.
_SLOT_S = 4.0
_TIMES = {
    "onset_s",
    "time_s",
    "trough_s",
    "peak_s",
    "envelope_max_s",
    "zero_crossing_s",
    "steepest_fall_s",
    "steepest_rise_s",
}
_STAMPS = ["event_id", "stage", "epoch"]


class RowGenerator:
    def __init__(self, template: Path, sizes: Sizes) -> None:
        """`template` is a store of one night."""
        store = Store.at(template)
        reader, contents = ResultReader(store), Inventory(store).contents(latest_snapshot(store))
        self._tables = {
            analysis: reader.tables(stored)
            for analysis, results in contents.items()
            for stored in results.values()
        }
        self._hypnogram = Hypnogram.regular(self._tables[NIGHT]["epochs"]["stage"].to_pylist())
        self._sizes = sizes
        self._rng = np.random.default_rng(0)

    def tables(self, analysis: str, subject: str) -> Mapping[str, pa.Table]:
        """One result's rows, without `spindle_extrema`, which no report reads."""
        tables = dict(self._tables[analysis])
        tables.pop("spindle_extrema", None)
        for name, rows in tables.items():
            if name == "recordings":
                tables[name] = _with(rows, {"subject": [subject]})
            elif name in ("spindles", "slow_oscillations", "non_events"):
                tables[name] = self._events(rows, tables["coverage"])
            elif name == "tf_peaks":
                tables[name] = self._peaks(rows)
        return tables

    def _events(self, template: pa.Table, coverage: pa.Table) -> pa.Table:
        anchor = "onset_s" if "onset_s" in template.column_names else "time_s"
        channels = []
        for channel in pc.unique(coverage["channel"]).to_pylist():
            onsets_s = self._onsets_s(coverage.filter(pc.equal(coverage["channel"], channel)))
            rows = self._varied(template.take(self._rng.integers(0, len(template), len(onsets_s))))
            shift_s = onsets_s - rows[anchor].to_numpy()
            times = _TIMES & set(rows.column_names)
            moved = {name: rows[name].to_numpy() + shift_s for name in times}
            channels.append(
                self._stamped(_with(rows, {**moved, "channel": pa.repeat(channel, len(rows))}))
            )
        return pa.concat_tables(channels)

    def _onsets_s(self, coverage: pa.Table) -> Floats:
        starts_s, lengths_s = coverage["onset_s"].to_numpy(), coverage["duration_s"].to_numpy()
        slots_s = np.concatenate(
            [
                start_s + _SLOT_S * np.arange(length_s // _SLOT_S)
                for start_s, length_s in zip(starts_s, lengths_s, strict=True)
            ]
        )
        if len(slots_s) < self._sizes.events:
            raise InputError(
                f"The night has too little N2 and N3 to hold {self._sizes.events:,} spindles. "
                "Name a folder whose first night has more."
            )
        chosen_s = np.sort(self._rng.choice(slots_s, self._sizes.events, replace=False))
        return chosen_s + self._rng.integers(0, 200, len(chosen_s)) / 100

    def _peaks(self, template: pa.Table) -> pa.Table:
        """They keep their times, at which the night's SO-power is what they say it is."""
        drawn = np.sort(self._rng.integers(0, len(template), self._sizes.peaks))
        return self._stamped(self._varied(template.take(drawn)))

    def _varied(self, rows: pa.Table) -> pa.Table:
        """Repeated measurements would compress, and so be read, better than real ones."""
        factors = pa.array(1 - self._rng.random(len(rows), np.float32) / 100)
        measures = [
            field
            for field in rows.schema
            if pa.types.is_floating(field.type)
            and (field.name.endswith("_per_s") or not field.name.endswith("_s"))
        ]
        return _with(rows, {f.name: _scaled(rows[f.name], factors) for f in measures})

    def _stamped(self, rows: pa.Table) -> pa.Table:
        return stamp_events(rows.drop_columns(_STAMPS), self._hypnogram)


def _scaled(column: pa.ChunkedArray, factors: pa.Array) -> pa.ChunkedArray:
    return pc.multiply(column.cast(pa.float32()), factors)


def _with(rows: pa.Table, columns: Mapping[str, object]) -> pa.Table:
    return pa.table({**dict(zip(rows.column_names, rows.columns, strict=True)), **columns})
