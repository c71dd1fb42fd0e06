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
