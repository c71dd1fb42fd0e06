import builtins
import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

import pytest

from sleeplake.demo import simulate_night
from sleeplake.ingest.compute.workers import ThisProcess
from support.studies import write_night


@pytest.fixture
def benchmarks(monkeypatch, cli):
    """The benchmarks' entry point, without the new processes that take most of a tiny run."""
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])

    def in_this_process(function, *arguments, environment=None):
        return function(*arguments)

    def run_python(arguments):
        if arguments[0] == "-m":
            words = [1 if word == 2 else word for word in arguments[2:]]  # never --jobs 2
            assert cli(*words).status == 0

    for name in ("ingestion", "growth", "startup", "storage", "tf_peaks", "scale"):
        module = import_module(f"benchmarks.{name}")
        monkeypatch.setattr(module, "in_fresh_process", in_this_process, raising=False)
        monkeypatch.setattr(module, "run_python", run_python, raising=False)
    monkeypatch.setattr("benchmarks.growth.Processes", lambda _: ThisProcess())
    monkeypatch.setattr("benchmarks.growth.ThreadPoolExecutor", lambda _: nullcontext(builtins))
    # Emptying the caches would only slow the later tests.
    monkeypatch.setattr("benchmarks.ingestion.forget_results", lambda: None)
    # An audit hook could not be removed from this process again.
    monkeypatch.setattr(sys, "addaudithook", lambda _: None)
    return import_module("benchmarks.__main__").main


def test_benchmarks_run_at_a_tiny_size(benchmarks, monkeypatch):
    tables = {}
    monkeypatch.setattr(
        "benchmarks.markdown.table",
        lambda title, columns, rows, *_: tables.update({title: [columns, *rows]}),
    )
    assert benchmarks(["--tiny"]) == 0
    assert len(tables) == 9
    for columns, *rows in tables.values():
        assert {len(row) for row in rows} == {len(columns)}


def test_users_folder_is_measured_and_left_as_it_is(benchmarks, tmp_path, capfd):
    night = simulate_night(0, 0.25, channels=["C3"])
    write_night(tmp_path, "mine", night.samples, night.stages)
    before = sorted(tmp_path.rglob("*"))
    assert benchmarks(["--tiny", "--data", str(tmp_path), "ingestion"]) == 0
    printed = capfd.readouterr().out
    assert "Data: mine.edf" in printed
    assert "| sleeplake " in printed
    assert sorted(tmp_path.rglob("*")) == before


def test_folder_without_recordings_is_refused_by_name(benchmarks, tmp_path, capfd):
    assert benchmarks(["--tiny", "--data", str(tmp_path)]) == 2
    assert str(tmp_path) in capfd.readouterr().err
