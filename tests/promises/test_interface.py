import tomllib
from pathlib import Path

import sleeplake
from sleeplake import arrays
from sleeplake.api.reference import pages
from sleeplake.arrays.signatures import stub_text
from support import pins

ROOT = Path(__file__).parents[2]


def test_nothing_released_has_changed_or_gone():
    current = pins.current()
    assert {name: current.get(name) for name in pins.pinned()} == pins.pinned()


def test_everything_public_is_pinned():
    assert sorted(pins.current().keys() - pins.pinned().keys()) == [], "run `make pins`"


def test_the_reference_pages_are_those_of_the_code():
    written = {path.name: path.read_text("utf-8") for path in ROOT.glob("docs/reference/*.md")}
    assert written == pages(), "run `make docs`"


def test_editors_are_shown_the_signatures_of_the_code():
    written = (ROOT / "app/arrays/__init__.pyi").read_text("utf-8")
    assert written == stub_text(arrays.NAMES), "run `make docs`"
    assert set(arrays.NAMES) <= set(sleeplake.__all__)


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in settings["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])
