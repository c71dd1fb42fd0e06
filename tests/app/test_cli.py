import csv
import io
import json
import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from sleeplake.cli import ingest
from support.cohorts import FAST, SO, add_night, command, files_of, run, small_cohort
from support.studies import write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = small_cohort(tmp_path_factory.mktemp("cohort"), ["007", "=b"])
    run(study)
    return study


@pytest.fixture
def own(study, tmp_path):
    return shutil.copytree(study.parent, tmp_path / "own") / "study.toml"


def test_exit_status_says_whether_all_some_or_nothing_was_done(cli, own):
    assert cli("ingest", own).status == 0
    add_night(own.parent, "c")
    (own.parent / "c.txt").write_text("nonsense\n")
    some = cli("ingest", own, "--jobs", 1)
    assert (some.status, some.out.count("1 failed")) == (1, 1)
    assert "error: c: " in some.err
    assert cli("ingest", own, "--recordings", "c").status == 2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["ingest", "{folder}/absent.toml"], "absent.toml"),
        (["sql", "{folder}/absent", "SELECT 1"], "there is no store here"),
        (["sql", "{study}", "SELECT nothing FROM epochs"], "nothing"),
        (["sql", "{study}", "SELECT 1", "--as-of", "7"], "snapshot 7 does not exist"),
        (["report", "{study}", "sleep_table", "-p", "onset_rule=never"], "must be one of"),
        (["report", "{study}", "sleep_table", "-p", "onset_rule"], "KEY=VALUE"),
        (["report", "{study}", "sleep_table", "-o", "{folder}/x.xyz"], "which format"),
        (["report", "{study}", "sleep_table", "-o", "{folder}/007.txt"], "study's own files"),
        (["report", "{study}", "sleep_table", "-o", "{folder}/lake/x.csv"], "inside the store"),
        (["describe", "spindels"], 'Did you mean "spindles"'),
    ],
)
def test_a_mistake_gives_one_message_and_changes_nothing(cli, study, arguments, said):
    before = files_of(study.parent)
    result = cli(*(text.format(study=study, folder=study.parent) for text in arguments))
    assert (result.status, result.out, result.err.count("error: ")) == (2, "", 1)
    assert said in result.err
    assert files_of(study.parent) == before


def test_csv_keeps_text_as_text_and_numbers_as_numbers(cli, study):
    sql = 'SELECT recording_id, -1.5 AS "=x", [1, 2] AS list FROM recordings ORDER BY 1'
    rows = list(csv.reader(io.StringIO(cli("sql", study, sql, "--format", "csv").out)))
    assert rows == [
        ["recording_id", "'=x", "list"],
        ["007", "-1.5", "[1,2]"],
        ["'=b", "-1.5", "[1,2]"],
    ]
    assert "\n=b," in cli("sql", study, sql, "--format", "csv", "--verbatim").out


def test_json_is_valid_with_and_without_rows(cli, study):
    sql = "SELECT recording_id, 'nan'::DOUBLE AS x, 1 AS x FROM recordings ORDER BY 1"
    rows = json.loads(cli("sql", study, sql, "--format", "json").out)
    assert rows[1] == {"recording_id": "=b", "x": None, "x_1": 1}
    assert json.loads(cli("sql", study, sql + " LIMIT 0", "--format", "json").out) == []
    assert json.loads(cli("sql", study, "SELECT 'a'::BLOB b", "--format", "json").out)[0] == {
        "b": "a"
    }


def test_a_parquet_file_names_where_it_came_from(cli, study, tmp_path):
    path = tmp_path / "new" / "so.parquet"
    assert cli("report", study, "so_summary@v1", "-p", "per=stage", "-o", path).status == 0
    table = pq.read_table(path)
    origin = json.loads(table.schema.metadata[b"sleeplake"])
    assert (origin["report"], origin["arguments"]["per"]) == ("so_summary@v1", "stage")
    assert {"N2", "N3"} <= set(table["stage"].to_pylist())
    assert "Snapshot 1" in cli("report", study, "so_summary", "--provenance").out


def test_a_failing_query_leaves_an_earlier_output_file(cli, study, tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    assert cli("sql", study, "SELECT stage::INTEGER FROM epochs", "-o", path).status == 2
    assert [p.read_text() for p in tmp_path.iterdir()] == ["earlier"]


def test_a_table_shows_control_characters_harmlessly(cli, study):
    assert cli("sql", study, "SELECT chr(27) || '[2J' AS x").out.splitlines()[2] == "\\x1b[2J"


def test_status_says_what_is_stale_and_what_changed(cli, own):
    assert "Up to date" in cli("status", own.parent / "lake").out
    write_study(own.parent, FAST + "center_hz = 12.0\n" + SO)
    add_night(own.parent, "c")
    for listing in (cli("status", own), cli("ingest", own, "--dry-run")):
        assert '"fast" for 2 recordings (the parameters changed)' in listing.out
        assert '"so" for 1 recording (new recording): c' in listing.out
    cli("ingest", own, "--jobs", 1)
    assert cli("status", own, "--since", 1).out.splitlines()[1:3] == [
        'analysis "fast" changed (center_hz: 13.3 -> 12.0)',
        "recording added: c",
    ]


def test_upkeep_commands_say_what_they_did(cli, own):
    assert "tagged" in cli("tag", own, "paper").out
    assert "Published snapshot 2" in cli("compact", own).out
    assert "Kept: 1, 2" in cli("vacuum", own).out
    assert "paper" in cli("status", own).out
    assert cli("verify", own).status == 0
    next(own.parent.glob("lake/packs/*/epochs.parquet")).unlink()
    damaged = cli("verify", own)
    assert (damaged.status, damaged.out.count("epochs.parquet is missing")) == (1, 1)


def test_a_repair_is_not_called_no_change(cli, own):
    assert cli("ingest", own).out.startswith("Nothing changed")
    next(own.parent.glob("lake/results/**/*spindles.parquet")).unlink()
    assert cli("ingest", own).out.startswith("Still at snapshot 1")


def test_every_reads_the_study_afresh_and_outlives_its_mistakes(cli, own, monkeypatch):
    steps = [
        lambda: own.write_text("nonsense ="),
        lambda: write_study(own.parent, FAST + "center_hz = 12.0\n" + SO),
    ]

    def sleep(seconds):
        assert 3500 < seconds <= 3600
        if not steps:
            raise KeyboardInterrupt
        steps.pop(0)()

    monkeypatch.setattr(ingest, "sleep", sleep)
    result = cli("ingest", own, "--every", "1h", "--jobs", 1)
    assert (result.status, result.err.count("error: ")) == (130, 1)
    assert "Published snapshot 2" in result.out


@pytest.mark.parametrize("name", ["spindles", "sleep_table", "spisop_spindles"])
def test_describe_needs_no_store(cli, study, name):
    assert cli("describe", name).out == cli("describe", study, name).out
    assert name in cli("describe", name).out.splitlines()[0]
    assert name in cli("describe").out


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "duckdb", "polars", "pyarrow", "pydantic"}),
        (["sql", "{study}", "FROM spindle_summary()"], {"scipy", "mne", "numba", "matplotlib"}),
    ],
)
def test_light_commands_import_no_heavy_library(study, arguments, unwanted):
    filled = [text.format(study=study) for text in arguments]
    traced = [sys.executable, "-X", "importtime", "-m", "sleeplake", *filled]
    result = subprocess.run(traced, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


def test_sql_can_come_from_standard_input(study):
    result = command(
        "sql", study, "-", "--format", "csv", input="SELECT count(*) AS n FROM epochs;"
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "n\n20\n", "")


def test_a_subject_table_is_never_overwritten(cli, own):
    subjects = own.parent / "subjects.csv"
    subjects.write_text("subject,age\n007,30\n")
    own.write_text('subjects = "subjects.csv"\n' + own.read_text())
    run(own)
    assert cli("sql", own.parent / "lake", "FROM subjects", "-o", subjects).status == 2
    assert subjects.read_text() == "subject,age\n007,30\n"
