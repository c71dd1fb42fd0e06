import os
import re
import signal
import sys
import tempfile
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

# Each xdist worker collects the tests for itself, and the run fails unless all find the same ids.
_LONGEST_ID = 80
_TIME_OR_ADDRESS = re.compile(r"\d:\d\d:\d\d|\d{10}|0x[0-9a-f]{6}")


def pytest_make_parametrize_id(val, argname):
    """A value that is a payload, or may differ between processes, goes by its argument's name."""
    if isinstance(val, bytes):
        return argname
    if isinstance(val, str):
        is_payload = len(val) > _LONGEST_ID or not val.isprintable()
        if is_payload or _TIME_OR_ADDRESS.search(val) or tempfile.gettempdir() in val:
            return argname
    return None


def pytest_generate_tests(metafunc):
    for mark in metafunc.definition.iter_markers("parametrize"):
        if any(isinstance(given, set | frozenset) for given in (*mark.args, *mark.kwargs.values())):
            pytest.fail(
                f"{metafunc.definition.nodeid}: a set's order differs between processes. "
                "Give parametrize a list, or sorted(...).",
                pytrace=False,
            )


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
