from dataclasses import replace

import polars as pl
import pytest

import sleeplake
from sleeplake.core.tables import Column, Table
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import Definition, Entry, latest_snapshot, write_snapshot
from support.cohorts import FAST, SO, run, small_cohort

# Both are named by words of SQL, which work only in quotes.
BURSTS = Table.of_events("group", "One row per burst.", Column("height_uv", "DOUBLE", "Its size."))
RANKS = Table.of_results("order", "One row per channel.", Column("rank", "INTEGER", "Its place."))


@pytest.fixture(scope="session")
def extended(tmp_path_factory):
    """A store with two tables of a package that is not installed, in snapshot 2.

    `bursts` has the times of every other spindle of `fast`, and the same coverage.
    """
    folder = tmp_path_factory.mktemp("extended")
    run(small_cohort(folder, "ab", FAST + SO))
    lake, store = sleeplake.connect(folder / "lake"), Store.open(folder / "lake")
    snapshot = latest_snapshot(store)

    def of_fast(table):
        return lake.scan(table).filter(analysis="fast").collect()

    bursts = of_fast("spindles").filter(pl.col("event_id") % 2 == 0)
    bursts = bursts.with_columns(pl.col("event_id") // 2, height_uv=pl.lit(7.0))
    ranks = of_fast("results").with_columns(rank=pl.lit(1, pl.Int32))
    analyses, results = dict(snapshot.analyses), dict(snapshot.results)
    for name, table, rows in (("bursts", BURSTS, bursts), ("ranks", RANKS, ranks)):
        files = {each: of_fast(each) for each in ("results", "coverage")}
        files[table.name] = rows.select(table.column_names)
        (bundle := store.root / "packs" / name).mkdir(parents=True)
        for each, frame in files.items():
            frame.with_columns(analysis=pl.lit(name)).write_parquet(bundle / f"{each}.parquet")
        results[name] = [Entry(f"packs/{name}", {each: f.width for each, f in files.items()})]
        parameters = snapshot.analyses["fast"].parameters
        analyses[name] = Definition(name, 1, table.name, parameters, None, name, "lab 1", (table,))
    write_snapshot(store, replace(snapshot, analyses=analyses, results=results))
    return sleeplake.connect(store.root)
