"""The manual holds together."""

import re
from urllib.parse import unquote

import pytest

from support.manual import FENCE, ROOT, blocks

README = ROOT / "README.md"
PAGES = [README, ROOT / "queries/examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them: a repeated heading gets a number."""
    found, counts = set(), {}
    for heading in re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE):
        slug = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found.add(f"{slug}-{counts[slug]}" if slug in counts else slug)
        counts[slug] = counts.get(slug, 0) + 1
    return found


def links(page):
    """Each relative link's file and anchor."""
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = unquote(link).partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_relative_link_and_anchor_resolves(page):
    assert [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ] == []


def test_the_readme_links_to_every_page():
    assert set(PAGES) - {path for path, _ in links(README)} == {README}


def test_the_tests_that_validation_names_exist():
    named = re.findall(r"`(tests/[^`]+)`", prose(ROOT / "docs/validation.md"))
    assert named
    assert [path for path in named if not list(ROOT.glob(path))] == []


def test_the_readmes_make_targets_exist():
    targets = re.findall(r"^make (\w+)", blocks("README.md")[0].code, re.MULTILINE)
    assert targets == ["demo", "test"]
    assert set(targets) <= set(
        re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    )
