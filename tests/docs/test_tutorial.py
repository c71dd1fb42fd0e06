"""The tutorial, followed word for word."""

import re
import shlex
import shutil

import polars as pl
import pytest

import sleeplake
from support.manual import blocks, lines, python, shell

INSTALL, SIMULATE, *STEPS = blocks("docs/tutorial.md")


def edit(study, diff):
    before, after = (
        "".join(line[1:] for line in diff.splitlines(keepends=True) if line[0] in marks)
        for marks in (" -", " +")
    )
    text = study.read_text(encoding="utf-8")
    assert text.count(before) == 1
    study.write_text(text.replace(before, after), encoding="utf-8")


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Returns all that the steps print. A block of text is what the one before it must print."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        program, *arguments = shlex.split(command)
        if program != "sleeplake":
            return shell(command, tmp_path)
        # In this process, which spares each command its start-up.
        done = cli(*arguments)
        assert done.status == 0, f"{command}\n{done.err}"
        return done.out

    def follow(steps):
        printed, names = [], {}
        for language, code in steps:
            if language == "sh":
                printed += map(run, re.split(r"\n(?=\S)", code))
            elif language == "python":
                printed.append(python(code, tmp_path, names))
            elif language == "diff":
                edit(tmp_path / "nights" / "study.toml", code)
            else:
                assert (language, lines(printed[-1])) == ("text", lines(code))
        return "\n".join(printed)

    return follow


def check_results(folder, printed, n_nights):
    assert pl.read_csv(folder / "sleep.csv").height == n_nights
    assert pl.read_csv(folder / "spindles.csv")["n"].sum() > 100
    assert pl.read_csv(folder / "swa.csv")["total_power_uv2"].min() > 0
    for name in ("site/index.html", "night.png", "trace.png"):
        assert (folder / name).stat().st_size > 1000
    assert re.findall(r"(\d+) results? computed", printed) == [str(4 * n_nights), str(n_nights)]
    now, before = (
        sleeplake.connect(folder / "nights" / "lake", as_of).sql("FROM spindles")["duration_s"]
        for as_of in (None, "first-look")
    )
    assert before.min() < 1 <= now.min()
    provenance = printed.rpartition("tagged first-look")[2]
    assert "min_duration_s = 0.5" in provenance


def test_it_works_on_the_nights_that_it_simulates(follow, tmp_path):
    check_results(tmp_path, follow([SIMULATE, *STEPS]), n_nights=6)


def test_it_works_on_one_real_night(shared, follow, tmp_path):
    (tmp_path / "nights").mkdir()
    for file in (shared / "data" / "segment").iterdir():
        if file.name != "study.toml":
            shutil.copyfile(file, tmp_path / "nights" / file.name)
    # As the text says: one's own id, and no test between subjects.
    steps = [
        (language, code.replace("s01_night1", "segment"))
        for language, code in STEPS
        if language != "text" and "bin_tests" not in code
    ]
    check_results(tmp_path, follow(steps), n_nights=1)
