import re
import shutil
import subprocess
import sys

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from sleeplake.cli.ingest import schedule
from sleeplake.core.errors import ParameterError, StudyError
from sleeplake.ingest.schedule import parse_interval, schedule_text

AWKWARD = ["plain", 'it\'s "50%" $HOME `id` é;#*', "a\\%b\\\\c\\"]


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").touch()
    return tmp_path / "study.toml"


@pytest.fixture(params=AWKWARD)
def stubbed(request, tmp_path, monkeypatch):
    """A study, and an interpreter that prints its arguments, in a folder with an awkward name."""
    folder = tmp_path / request.param
    folder.mkdir()
    (folder / "study.toml").touch()
    (folder / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\necho warning >&2\n')
    (folder / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    return folder / "study.toml"


def arguments(study):
    return ["-m", "sleeplake", "ingest", str(study), "--jobs", "3"]


def logged(study):
    return study.with_suffix(".log").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("escapable", ["%", "%\\"], ids=["cronie", "debian"])
def test_the_cron_line_runs_ingest_and_appends_to_the_log(stubbed, escapable):
    [line] = schedule_text(stubbed, "cron", jobs=3).splitlines()

    def as_cron(match):
        assert match[0] != "%", "cron would end the command here"
        return match[0][1] if match[0][1] in escapable else match[0]

    command = re.sub(r"\\.|%", as_cron, line.split(" ", 5)[5])
    for _ in range(2):
        subprocess.run(["sh", "-c", command], check=True)
    assert logged(stubbed) == [*arguments(stubbed), "warning"] * 2


def test_the_slurm_script_queues_its_next_run_and_ingests(stubbed, tmp_path):
    text = schedule_text(stubbed, "slurm", every="6h", jobs=3)
    (tmp_path / "job.sh").write_text(text, encoding="utf-8")
    (tmp_path / "sbatch").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "sbatch").chmod(0o755)
    done = subprocess.run(
        ["/bin/sh", "job.sh"], cwd=tmp_path, env={"PATH": str(tmp_path)}, capture_output=True
    )
    assert done.stdout == b"--begin=now+21600 job.sh\n"
    assert logged(stubbed) == [*arguments(stubbed), "warning"]
    assert "#SBATCH --cpus-per-task=3\n" in text


def test_a_slurm_script_without_a_time_runs_once(study):
    assert "sbatch" not in schedule_text(study, "slurm")
    assert "#SBATCH --begin=03:05\n" in schedule_text(study, "slurm", at="3:05")


def test_the_systemd_command_reads_back_by_systemds_rules(stubbed):
    text = schedule_text(stubbed, "systemd", jobs=3)
    settings = dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))
    assert not re.search("[%$]", re.sub(r"%%|\$\$", "", settings["ExecStart"]))
    words = [
        re.sub(r"\\(.)|%(%)|\$(\$)", r"\1\2\3", quoted) or bare
        for quoted, bare in re.findall(r'"((?:\\.|[^"\\])*)"|(\S+)', settings["ExecStart"])
    ]
    printed = subprocess.run(words, capture_output=True, encoding="utf-8").stdout
    assert printed.splitlines() == arguments(stubbed)
    assert settings["StandardOutput"] == f"append:{stubbed.with_suffix('.log')}".replace("%", "%%")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("timing", [{"every": "90m"}, {"at": "23:30"}], ids=str)
def test_systemd_accepts_both_units(stubbed, tmp_path, timing):
    parts = re.split(r"# ~/\S+/(\S+)\n", schedule_text(stubbed, "systemd", **timing))
    for name, text in zip(parts[1::2], parts[2::2], strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    command = ["systemd-analyze", "verify", *(str(tmp_path / name) for name in parts[1::2])]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "sleeplake" not in done.stderr


@pytest.mark.parametrize(
    ("timing", "fields", "timer"),
    [
        ({}, "0 2 * * *", "OnCalendar=*-*-* 02:00:00"),
        ({"at": "23:05", "every": "1d"}, "5 23 * * *", "OnCalendar=*-*-* 23:05:00"),
        ({"every": "1m"}, "* * * * *", "OnUnitInactiveSec=60s"),
        ({"every": "15m"}, "*/15 * * * *", "OnUnitInactiveSec=900s"),
        ({"every": "1h"}, "0 * * * *", "OnUnitInactiveSec=3600s"),
        ({"every": "6h"}, "0 */6 * * *", "OnUnitInactiveSec=21600s"),
        ({"every": "1w"}, "0 2 * * 0", "OnUnitInactiveSec=604800s"),
    ],
)
def test_the_timing_is_written_in_each_schedulers_terms(study, timing, fields, timer):
    assert schedule_text(study, "cron", **timing).startswith(f"{fields} ")
    assert f"\n{timer}\n" in schedule_text(study, "systemd", **timing)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        *(({"every": every}, "cron can only") for every in ("45m", "90m", "5h", "30s", "2d")),
        ({"at": "24:00"}, "not a time of day"),
        ({"at": "02:00", "every": "1h"}, "either --at or --every"),
        ({"kind": "crontab"}, 'Did you mean "cron"'),
        ({"jobs": 0}, "at least 1"),
        ({"log": "no/such/folder.log"}, "folder that exists"),
        ({"log": "."}, "folder that exists"),
        *(({"kind": kind, "log": "a\nb"}, "line break") for kind in ("cron", "systemd", "slurm")),
    ],
)
def test_a_schedule_that_would_not_do_as_asked_is_refused(study, options, expected):
    with pytest.raises(ParameterError, match=expected):
        schedule_text(study, **options)


def test_a_missing_study_is_not_scheduled(tmp_path):
    with pytest.raises(StudyError, match="no such study"):
        schedule_text(tmp_path / "study.toml")


def test_the_command_prints_only_the_schedule_with_absolute_paths(study, monkeypatch):
    monkeypatch.chdir(study.parent)
    app = typer.Typer()
    app.command()(schedule)
    result = CliRunner().invoke(app, ["study.toml", "--every", "1h"])
    assert result.stdout == schedule_text(study, every="1h")
    assert "crontab -e" in result.stderr


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1h", 3600), ("0.5s", 0.5), ("1H 30min", 5400), ("2 days", 172_800), ("hourly", 3600)],
)
def test_an_interval_is_read_in_seconds(text, seconds):
    assert parse_interval(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "5", "0s", "-1h", "1,5h", "1y", "1h5", "5ms", "9" * 400 + "d"]
)
def test_an_unclear_interval_is_refused(text):
    with pytest.raises(ParameterError, match="interval"):
        parse_interval(text)


@given(st.text("0123456789.smhdw e-", max_size=8))
def test_any_text_is_a_positive_interval_or_is_refused(text):
    try:
        assert 0 < parse_interval(text) < float("inf")
    except ParameterError as error:
        assert f'"{text}"' in str(error)
