"""The manual's detector, from its installation to its removal."""

import os
import shutil

import duckdb
import pytest

import sleeplake
from support.cohorts import FAST, add_night, command, small_cohort
from support.dask import dask_cluster
from support.manual import blocks
from support.packages import install_the_manuals


def test_it_runs_in_workers_and_on_dask_and_its_rows_outlive_it(tmp_path):
    site = install_the_manuals(tmp_path)
    installed = {**os.environ, "PYTHONPATH": str(site)}
    analysis = blocks("docs/extending.md")[2].code
    local = small_cohort(tmp_path / "local", analyses=FAST + analysis)
    remote = shutil.copytree(local.parent, tmp_path / "remote") / local.name
    done = command("ingest", local, "--jobs", "2", env=installed)
    assert done.returncode == 0, done.stderr
    assert "from lab-swings 1.0" in command("describe", "lab_swings", env=installed).stdout

    with dask_cluster(tmp_path, 1, installed) as cluster:
        done = command("ingest", remote, "--scheduler", cluster.address, env=installed)
    assert done.returncode == 0, done.stderr

    shutil.rmtree(site)
    lake = sleeplake.connect(local)
    rows = lake.sql("FROM lab_swings ORDER BY ALL")
    assert rows.equals(sleeplake.connect(remote).sql("FROM lab_swings ORDER BY ALL"))
    assert rows["size_uv"].min() > 50 and set(rows["stage"]) == {"N2", "N3"}
    assert not any(rows.null_count().row(0))
    assert lake.report("event_summary", analyses="swings")["n"].sum() == len(rows) > 100
    assert "largest distance from zero" in lake.describe("lab_swings")
    assert sleeplake.plot.time_range(lake, "a", start_s=70).axes

    assert sleeplake.compact(local).published
    sleeplake.vacuum(local)
    assert not sleeplake.verify(local).faults
    with duckdb.connect(lake.path / "catalog.duckdb", read_only=True) as plain:
        counted = plain.sql("SELECT count(*) FROM events WHERE kind = 'lab_swings'").fetchall()
    assert counted == [(len(rows),)]

    add_night(local.parent, "d")
    with pytest.raises(sleeplake.StudyError, match=r'no detector "lab_swings".*install that'):
        sleeplake.run_study(local, jobs=1)
    local.write_text(local.read_text().replace(analysis, ""))
    assert sleeplake.run_study(local, jobs=1).computed == 1
    assert sleeplake.connect(local).sql("FROM lab_swings ORDER BY ALL").equals(rows)
