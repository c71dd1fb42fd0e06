import itertools
import shutil

import duckdb
import pytest

import sleeplake
from support.cohorts import FAST, SO, STAGES, add_night, all_rows, build_lean_catalogs, run
from support.driver import Driver, publish_after_every_night
from support.studies import write_study

IN_CATALOG = ("recordings", "epochs", "analyses", "results", "spindles")


class Scenario:
    """A store of "a" and "b". Since then "b" was re-scored, "c" came, and a parameter changed."""

    def __init__(self, folder):
        self._original, self._copies = folder / "original", itertools.count()
        self._original.mkdir()
        for name in "ab":
            add_night(self._original, name, channels=["C3"])
        self.first = run(write_study(self._original, FAST + SO)).snapshot
        (self._original / "b.txt").write_text("\n".join(["N2"] * len(STAGES)))
        add_night(self._original, "c", channels=["C3"])
        write_study(self._original, FAST + "center_hz = 12.5\n" + SO)
        self.undisturbed = self.copy()
        last = run(self.undisturbed).snapshot
        self.states = [all_rows(self.undisturbed, number) for number in range(self.first, last + 1)]
        self.before, self.after = self.states[0], self.states[-1]
        # With several workers, "c" may be published while another night is still being worked on.
        overtaken = self.copy()
        run(overtaken, recordings="c")
        self.possible = [*self.states, all_rows(overtaken)]

    def copy(self, study=None):
        target = self._original.with_name(f"copy{next(self._copies)}")
        shutil.copytree(study.parent if study else self._original, target)
        if (target / "lake" / "catalog.duckdb").exists():
            sleeplake.connect(target).close()
        return target / "study.toml"

    def check_catalog(self, study):
        """As a tool without sleeplake would, and so before sleeplake could mend it."""
        path = study.parent / "lake" / "catalog.duckdb"
        with duckdb.connect(path, read_only=True, config={"threads": 1}) as plain:
            rows = {name: plain.sql(f"FROM {name} ORDER BY ALL").pl().rows() for name in IN_CATALOG}
        assert rows in [{name: state[name] for name in IN_CATALOG} for state in self.possible]

    def check_recovery(self, study):
        """Readers see a whole snapshot, and the next run ends as if nothing had happened."""
        self.check_catalog(study)
        assert all_rows(study) in self.possible
        assert not run(study).failures
        assert all_rows(study) == self.after
        assert not list(study.parent.glob("lake/tmp/*"))


@pytest.fixture(autouse=True)
def _quick_runs(monkeypatch):
    build_lean_catalogs(monkeypatch)
    publish_after_every_night(monkeypatch)


@pytest.fixture(scope="session")
def scenario(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        build_lean_catalogs(patch)
        publish_after_every_night(patch)
        return Scenario(tmp_path_factory.mktemp("faults"))


@pytest.fixture
def study(scenario):
    return scenario.copy()


@pytest.fixture(scope="session")
def _driver():
    driver = Driver()
    yield driver
    driver.close()


@pytest.fixture
def driver(_driver):
    yield _driver
    _driver.abandon()
