import os
import signal
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and of the original programs' outputs."""
    folder = os.environ.get("SLEEPLAKE_REFERENCE_DATA")
    if not folder:
        pytest.skip("SLEEPLAKE_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="module", autouse=True)
def _lean_catalogs(request):
    """Most tests never open a store's catalog. Those that do decide for themselves."""
    from support.cohorts import build_lean_catalogs

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name not in ("docs", "faults", "promises", "store"):
            build_lean_catalogs(patch)
        yield


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command line in this process; gives its exit status, output and messages."""
    from sleeplake.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sleeplake", *map(str, arguments)])
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        captured = capfd.readouterr()
        return SimpleNamespace(status=ended.value.code, out=captured.out, err=captured.err)

    return run
