"""The static site: what it holds, what it redraws, and what it leaves alone."""

import shutil
from pathlib import PurePosixPath

import numpy as np
import pytest

import sleeplake
from sleeplake.demo import simulate_night
from sleeplake.queries.site import files
from sleeplake.queries.site.index_page import IndexColumn, IndexRow, index_page, render_index
from support.browser import chromium
from support.studies import write_night, write_study

HEAD = """
store = "lake"
subjects = "subjects.csv"
[[recordings]]
manifest = "nights.csv"
"""
ANALYSES = '[analyses.fast]\ndetector = "spisop_spindles"'
MARKUP = "<img src=x onerror=alert(1)>"
SAMPLES = simulate_night(0, 0.5, 100, ["C3"], artifacts=False).samples["C3"][-30_000:]
NAMES = "#nights tbody th"


def write_manifest(folder, nights):
    rows = [f"{name},{file}.edf,{file}.txt,{file}" for name, file in nights.items()]
    (folder / "nights.csv").write_text("\n".join(["id,signal,scoring,subject", *rows]))


def reingested(folder, **options):
    sleeplake.run_study(folder, jobs=1, **options)
    return sleeplake.connect(folder)


def redraw(folder):
    return sleeplake.write_html(sleeplake.connect(folder), folder / "site", jobs=1)


def page(folder, name):
    return folder / "site" / files.page_name(name)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_night(folder, "a", {"C3": SAMPLES}, ["N2"] * 10)
    write_night(folder, "b", {"C3": np.where(np.arange(30_000) < 9000, 0, SAMPLES)}, ["N2"] * 10)
    (folder / "c.edf").write_text("This is no recording. " * 50)
    (folder / "c.txt").write_text("N2\n")
    write_manifest(folder, {"fine": "a", "holed": "b", "unreadable": "c"})
    (folder / "subjects.csv").write_text(f"subject,remark\na,{MARKUP}\nb,</script>\nc,none")
    write_study(folder, ANALYSES, HEAD)
    reingested(folder)
    assert redraw(folder).drawn == ["fine", "holed", "unreadable"]
    return folder


@pytest.fixture
def folder(built, tmp_path):
    return shutil.copytree(built, tmp_path / "study")


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_failures_and_warnings_come_first_and_lead_to_their_pages(built, tab):
    tab.open(built / "site" / "index.html")
    assert tab.texts(NAMES) == ["unreadable", "holed", "fine"]
    assert tab.texts("#nights .mark") == ["failed", "warning", "ok"]
    assert not tab.problems
    with tab.loading():
        tab.click(f"{NAMES} a")
    assert "c.edf" in tab.texts(".findings")[0]
    with tab.loading():
        tab.click("nav a")
    assert len(tab.texts(NAMES)) == 3


def test_a_nights_page_has_its_figures_tables_and_parameters_offline(built, tab):
    tab.open(page(built, "fine"))
    assert tab.run("[...document.images].map(image => image.naturalWidth)") == [1320]
    summary = sleeplake.connect(built).report("spindle_summary").row(0, named=True)
    assert f"fastC3all{summary['n']}5.00{summary['density_per_min']:.2f}" in "".join(
        tab.texts("tr")
    )
    assert "center_hz = 13.3" in tab.texts("#parameters code")
    assert not tab.problems


def test_users_text_stays_text(built, tab):
    for path, cells in ((built / "site" / "index.html", "td"), (page(built, "fine"), "dd")):
        tab.open(path)
        assert MARKUP in tab.texts(cells)
        assert not tab.texts("img[onerror]")


def test_five_thousand_nights_can_be_sorted_filtered_and_paged(tab, tmp_path):
    names = [f"n{number}" for number in range(4999)] + [MARKUP]
    values = {name: float(number - 10) for number, name in enumerate(names)} | {"n0": None}
    rows = [IndexRow(name) for name in names]
    rows[77].flag("failed", f'"{MARKUP}')
    html = render_index("many", "", [IndexColumn("Sleep", "TST", "min", values)], rows)
    (tmp_path / "index.html").write_text(f"<!DOCTYPE html>{html}", encoding="utf-8")
    tab.open(tmp_path / "index.html")
    assert tab.texts(NAMES)[:2] == ["n77", MARKUP]
    assert tab.texts("#count") == ["1–200 of 5000"]

    tab.click("#headings th:last-child button")
    assert tab.texts(NAMES) == names[1:201]
    tab.click("#headings th:last-child button")
    tab.click("#next")
    assert tab.texts(NAMES) == names[::-1][200:400]
    tab.type("#search", "N499")
    assert tab.texts(NAMES) == [*names[4998:4989:-1], "n499"]
    assert not tab.problems
    with tab.loading():
        tab.send("Page.reload")
    assert tab.texts("#count") == ["1–10 of 10"]
    tab.type("#search", "n7")
    tab.click("#controls [data-status=failed]")
    assert tab.texts(NAMES) == ["n77"]


def test_outliers_are_judged_within_their_cohort(tmp_path):
    entries = ""
    for site, gain in (("quiet", 1), ("loud", 3)):
        (tmp_path / site).mkdir()
        entries += f'[[recordings]]\ncohort = "{site}"\nsignal = "{site}/{{id}}.edf"\n'
        entries += f'scoring = "{site}/{{id}}.txt"\n'
        for number in range(8):
            scale = gain * (3 if (site, number) == ("quiet", 5) else 1 + number / 50)
            write_night(
                tmp_path / site, f"{site}{number}", {"C3": scale * SAMPLES[:6000]}, ["N2"] * 2
            )
    write_study(tmp_path, ANALYSES, f'store = "lake"\n{entries}')
    html = index_page(reingested(tmp_path))
    (flagged,) = [row for row in html.split("<tr")[3:] if 'data-status="outlier"' in row]
    assert flagged == html.split("<tr")[3]
    assert ">quiet5<" in flagged
    assert "Signal, RMS: high" in flagged


def test_only_what_changed_is_drawn_again(folder):
    reingested(folder)
    # The study was copied, and the failure's message names its file.
    assert redraw(folder).drawn == ["unreadable"]
    written = {path: path.stat().st_mtime_ns for path in (folder / "site").rglob("*.html")}
    assert redraw(folder).unchanged == 3
    assert all(path.stat().st_mtime_ns == then for path, then in written.items())

    (folder / "b.txt").write_text("N2\n" * 9 + "W\n")
    reingested(folder)
    assert redraw(folder).drawn == ["holed"]
    (folder / "subjects.csv").write_text("subject,remark\na,changed\nb,</script>\nc,none")
    reingested(folder)
    sleeplake.compact(folder)
    page(folder, "unreadable").unlink()
    assert redraw(folder).drawn == ["fine", "unreadable"]


def test_a_page_drawn_without_its_signal_is_redrawn_when_that_returns(folder):
    (folder / "a.edf").rename(folder / "away")
    page(folder, "fine").unlink()
    assert (redraw(folder).drawn, redraw(folder).drawn) == (["fine"], [])
    (folder / "away").rename(folder / "a.edf")
    assert redraw(folder).drawn == ["fine"]


def test_of_departed_pages_only_its_own_are_removed(folder):
    copy = shutil.copy(page(folder, "holed"), page(folder, "holed").with_name("kept.html"))
    with page(folder, "unreadable").open("a") as edited:
        edited.write("My notes.")
    write_manifest(folder, {"fine": "a"})
    reingested(folder, prune=True)
    assert redraw(folder).removed == 1
    left = set(copy.parent.iterdir())
    assert left == {copy, page(folder, "unreadable"), page(folder, "fine")}


@pytest.mark.parametrize("name", ["index.html", files.page_name("fine"), "nights"])
def test_somebody_elses_file_stops_the_site_before_anything_is_written(built, cli, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    ended = cli("html", built, "-o", tmp_path)
    assert ended.status == 2
    assert str(tmp_path / name) in ended.err
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_the_store_and_unknown_channels_are_refused(built, cli, tmp_path):
    assert "inside the store" in cli("html", built, "-o", built / "lake" / "site").err
    assert 'no channel "Cz"' in cli("html", built, "-o", tmp_path, "--channel", "Cz").err


def test_ids_neither_leave_the_folder_nor_collide():
    ids = [
        "s1",
        "S1",
        "../s1",
        "/s1",
        "s1.",
        "s/1",
        "s\\1",
        "é",
        "e\u0301",
        "夜",
        "..",
        "CON",
        "x" * 999,
    ]
    paths = [PurePosixPath(files.page_name(name)) for name in ids]
    assert len({str(path).casefold() for path in paths}) == len(ids)
    assert all(path.parts[:-1] == ("nights",) and path.name.isascii() for path in paths)
    assert max(len(path.name) for path in paths) < 80


def test_a_night_that_cannot_be_drawn_costs_only_its_page_and_is_tried_again(
    folder, cli, monkeypatch
):
    page(folder, "fine").unlink()
    with monkeypatch.context() as patched:
        patched.setattr("sleeplake.queries.site.night_page._table_contents", lambda _: 1 / 0)
        ended = cli("html", folder, "-o", folder / "site")
    assert (ended.status, ended.out.strip()) == (1, str(folder / "site" / "index.html"))
    assert "could not be drawn" in page(folder, "fine").read_text(encoding="utf-8")
    assert redraw(folder).drawn == ["fine"]


def test_workers_draw_the_same_pages(built, tmp_path, monkeypatch):
    monkeypatch.setattr("sleeplake.api.site._FEWEST_FOR_A_WORKER", 1)
    site = sleeplake.write_html(sleeplake.connect(built), tmp_path / "site", jobs=2)
    assert site.drawn == ["fine", "holed", "unreadable"]
    for name in site.drawn:
        drawn, expected = (page(top, name).read_bytes() for top in (tmp_path, built))
        assert drawn.partition(b"\n")[2] == expected.partition(b"\n")[2]
