"""Detectors that come from another package."""

import subprocess
import sys

from sleeplake.detectors import registry
from support.manual import blocks

OFFERED = None


def offer(monkeypatch, folder, detector, *, name="lab_test", version="1.0", package="lab"):
    """Let an installed package offer this detector, to this process alone."""
    info = folder / f"site-{package}" / f"{package}.dist-info"
    info.mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(f"[sleeplake.detectors]\n{name} = {__name__}:OFFERED\n")
    monkeypatch.syspath_prepend(info.parent)
    monkeypatch.setattr(sys.modules[__name__], "OFFERED", detector)
    forget()


def forget():
    registry._load.cache_clear()
    registry._offered.cache_clear()


def install_the_manuals(folder):
    """With pip, as the manual says. Returns the folder to put on the path."""
    code, project, *_ = blocks("docs/extending.md")
    (folder / "source").mkdir()
    (folder / "source" / "lab_swings.py").write_text(code.code)
    (folder / "source" / "pyproject.toml").write_text(project.code)
    offline = ["--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    command = [sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", "."]
    subprocess.run(command, cwd=folder / "source", check=True, capture_output=True)
    return folder / "site"
