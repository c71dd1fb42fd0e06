import stat

import pytest

import sleeplake
from support.cohorts import all_rows, files_of
from support.sabotage import drop_privileges, fill_disk_at, limit_files_to


def errors(result):
    assert "Traceback" not in result.output
    return [line for line in result.output.splitlines() if "error: " in line]


@pytest.mark.parametrize(
    "fault",
    [(fill_disk_at, step) for step in (1, 12, 17, 60)]
    + [(limit_files_to, size) for size in (100, 30_000)],
    ids=lambda fault: f"{fault[0].__name__}-{fault[1]}",
)
def test_a_full_disk_gives_one_message_and_loses_nothing(scenario, driver, study, fault):
    result = driver.run("ingest", study, "--jobs", 1, fault=fault)
    (error,) = errors(result)
    assert result.status == 2
    assert "space" in error
    assert "Published results are intact" in error
    scenario.check_recovery(study)


def test_compacting_on_a_full_disk_changes_nothing(scenario, driver):
    study = scenario.copy(scenario.undisturbed)
    before = files_of(study.parent / "lake")
    result = driver.run("compact", study, fault=(limit_files_to, 1000))
    assert (result.status, len(errors(result))) == (2, 1)
    assert files_of(study.parent / "lake") == before


def test_vacuum_frees_space_on_a_disk_that_has_none(scenario, driver):
    study = scenario.copy(scenario.undisturbed)
    assert sleeplake.vacuum(study, dry_run=True).freed_bytes > 0
    driver.run("vacuum", study, fault=(limit_files_to, 0))
    assert sleeplake.vacuum(study, dry_run=True).freed_bytes == 0
    scenario.check_recovery(study)


@pytest.fixture
def read_only(study):
    """It was moved too, so that readers would like to rewrite its catalog."""
    folder = study.parent.rename(study.parent.with_suffix(".moved"))
    paths = [folder / "lake", *(folder / "lake").rglob("*")]
    for path in paths:
        path.chmod(path.stat().st_mode & ~0o222)
    yield folder / study.name
    for path in paths:
        path.chmod(path.stat().st_mode | stat.S_IWUSR)


def test_a_read_only_store_can_be_read_and_refuses_every_writer(scenario, driver, read_only):
    def command(name, *options):
        return driver.run(name, read_only, *options, fault=(drop_privileges,))

    before = files_of(read_only.parent / "lake")
    counted = command("sql", "SELECT count(*) AS n FROM spindles", "--format", "csv")
    assert counted.output.split() == ["n", str(len(scenario.before["spindles"]))]
    assert "the scoring changed" in command("status").output
    assert command("verify").status == command("ingest", "--dry-run").status == 0
    for writer in (["ingest"], ["compact"], ["vacuum"], ["tag", "paper"]):
        refused = command(*writer)
        (error,) = errors(refused)
        assert (refused.status, "read-only" in error) == (2, True)
    assert files_of(read_only.parent / "lake") == before


def test_a_recording_that_may_not_be_looked_at_fails_alone_and_is_not_pruned(driver, study):
    (closed := study.parent / "closed").mkdir()
    (study.parent / "a.edf").rename(closed / "a.edf")
    (study.parent / "nights.csv").write_text(
        "id,signal,scoring\na,closed/a.edf,a.txt\nb,b.edf,b.txt\n"
    )
    study.write_text(
        study.read_text().replace(
            'signal = "{id}.edf"\nscoring = "{id}.txt"', 'manifest = "nights.csv"'
        )
    )
    closed.chmod(0)
    result = driver.run("ingest", study, "--prune", "--jobs", 1, fault=(drop_privileges,))
    closed.chmod(0o700)
    assert result.status == 1, result.output
    assert "a.edf: cannot be read" in result.output
    assert [row[0] for row in all_rows(study)["recordings"]] == ["a", "b"]
