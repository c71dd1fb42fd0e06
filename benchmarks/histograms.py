"""The CPU that the SO histograms need for a cohort, against a plain GROUP BY of its peaks.

Run as `python -m benchmarks.histograms`. One thread and a memory limit of 4 GB. The tables are
Parquet files of made-up rows, as many as real nights give.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables

NIGHTS = 500
REPEATS = 2
PLAIN = """
    SELECT recording_id, analysis, channel, stage, count(*), avg(frequency_hz), avg(so_power)
    FROM tf_peaks GROUP BY ALL
"""
STAGE = "['W', 'N1', 'N2', 'N2', 'N2', 'N3', 'R'][1 + floor(part * 87)::INTEGER % 7] AS stage"
POWER = "22 + 10 * sin(part * 38) + 3 * random() + night % 5"
# For each table, its rows in a night and their columns; `part` runs from 0 to 1 through the night.
ROWS = {
    "analyses": (0, "'tf_peaks' AS main_table"),
    "recordings": (1, "'all' AS cohort"),
    "results": (1, "'ok' AS status"),
    "tf_peaks": (
        35_000,
        f"{STAGE}, 2 + 26 * random() AS frequency_hz, random() < 0.03 AS artifact, "
        f"{POWER} AS so_power, (2 * random() - 1) * pi() AS so_phase_rad",
    ),
    "so_series": (1920, f"{STAGE}, {POWER} AS so_power"),
    "so_power_time": (
        1920,
        f"{STAGE}, 15 AS duration_s, {POWER} AS start_power_db, {POWER} AS end_power_db",
    ),
    "so_phase_time": (
        1000,
        "['W', 'N1', 'N2', 'N3', 'R'][1 + item // 200] AS stage, 28.8 AS duration_s, "
        "(item % 200 / 100 - 1) * pi() AS low_rad, ((item % 200 + 1) / 100 - 1) * pi() AS high_rad",
    ),
}


def cohort(folder):
    database = duckdb.connect(config={"threads": 1, "memory_limit": "4GB"})
    for name, (count, columns) in ROWS.items():
        typed = ", ".join(f'NULL::{c.type} AS "{c.name}"' for c in tables()[name].columns)
        database.execute(f"CREATE TABLE staged AS SELECT {typed} LIMIT 0")
        made_up = database.sql(f"""
            SELECT printf('night-%04d', night) AS recording_id, 'peaks' AS analysis,
                'C3' AS channel, {columns}
            FROM (
                SELECT range // {count} AS night, range % {count} AS item, item / {count} AS part
                FROM range({NIGHTS * count or 1})
            )
        """)
        shared = [column for column in made_up.columns if column in database.table("staged")]
        made_up.select(*shared).query("made_up", "INSERT INTO staged BY NAME FROM made_up")
        path = str(folder / f"{name}.parquet")
        database.table("staged").to_parquet(path, compression="zstd")
        database.execute("DROP TABLE staged")
        database.read_parquet(path).create_view(name)
    library = built_in()
    reports = library.needed_by(["so_power_histogram", "so_phase_histogram"])
    database.execute(";".join(library.definitions(reports)))
    return database


def cpu_s(database, sql):
    costs_s = []
    for _ in range(REPEATS):
        started = time.process_time()
        database.sql(sql).to_arrow_table()
        costs_s.append(time.process_time() - started)
    return min(costs_s)


def main():
    with TemporaryDirectory() as folder, cohort(Path(folder)) as database:
        plain_s = cpu_s(database, PLAIN)
        print(
            f"GROUP BY over {NIGHTS} nights of {ROWS['tf_peaks'][0]:,} peaks: {plain_s:.2f} CPU s"
        )
        for report in ("so_power_histogram", "so_phase_histogram"):
            for per in ("night", "cohort"):
                cost_s = cpu_s(database, f"FROM {report}(per := '{per}')")
                print(
                    f"{report} per {per:6}{cost_s:7.2f} CPU s{cost_s / plain_s:6.1f} ×", flush=True
                )


if __name__ == "__main__":
    main()
