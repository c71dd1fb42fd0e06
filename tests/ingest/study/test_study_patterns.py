import os
import unicodedata
from collections import Counter

import edfio
import pytest

from support.study_files import lay_out, load, nights, refusal


def entry(signal, scoring=None, *lines):
    keys = [f"signal = '{signal}'", *([f"scoring = '{scoring}'"] if scoring else []), *lines]
    return "\n".join(["[[recordings]]", *keys, ""])


@pytest.mark.parametrize("name", ["007", "a b", "o'n\"e", "[1]", "a*", "b?", "{id}", "é.1", "--;"])
@pytest.mark.parametrize("scoring", ["s [x]?/{id}.txt", "s [x]?/{id}.*"])
def test_an_id_is_only_ever_text(tmp_path, name, scoring):
    lay_out(tmp_path, f"e (1)/{name}.edf", f"s [x]?/{name}.txt", "s [x]?/1.txt", "s [x]?/ab.txt")
    study = load(tmp_path, entry("e (1)/{id}.edf", scoring))
    assert nights(study) == {name: (f"e (1)/{name}.edf", f"s [x]?/{name}.txt")}


@pytest.mark.parametrize(("one", "other"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_match_in_either_unicode_form(tmp_path, one, other):
    signal = unicodedata.normalize(one, "données/Zoë.edf")
    scoring = unicodedata.normalize(other, "Zoë.txt")
    lay_out(tmp_path, signal, scoring)
    study = load(tmp_path, entry(unicodedata.normalize(other, "données/{id}.edf"), "{id}.txt"))
    assert nights(study) == {"Zoë": (signal, scoring)}


def test_letter_case_counts_only_where_files_differ_by_it(tmp_path):
    lay_out(tmp_path, "EDF/a.EDF", "EDF/B.edf", "EDF/b.edf", "A.TXT", "B.txt", "b.txt")
    assert nights(load(tmp_path, entry("edf/{id}.edf", "{id}.txt"))) == {
        "a": ("EDF/a.EDF", "A.TXT"),
        "B": ("EDF/B.edf", "B.txt"),
        "b": ("EDF/b.edf", "b.txt"),
    }


def test_hidden_files_and_folders_are_no_recordings(tmp_path):
    lay_out(tmp_path, "a.edf", "._a.edf", ".b.edf", ".git/c.edf", "__MACOSX/d.edf", "e.edf/x")
    assert list(nights(load(tmp_path, entry("**/{id}.edf")))) == ["a"]


def test_a_hypnogram_beside_the_signals_is_no_recording(tmp_path):
    lay_out(tmp_path, "a.edf", "a-h.edf", "hypnos.edf")
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "W")]).write(tmp_path / "b-Hypnogram.edf")
    assert list(nights(load(tmp_path, entry("{id}.edf", "{id}-h.edf")))) == ["a", "hypnos"]


def test_a_wildcard_bridges_the_letter_in_sleep_edf_names(tmp_path):
    expected = {
        "SC4001E": ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"),
        "SC4011E": ("SC4011E0-PSG.edf", "SC4011EH-Hypnogram.edf"),
    }
    lay_out(tmp_path, *(name for pair in expected.values() for name in pair))
    assert nights(load(tmp_path, entry("{id}0-PSG.edf", "{id}*-Hypnogram.edf"))) == expected


def test_a_wildcard_never_continues_a_number(tmp_path):
    lay_out(tmp_path, "s1.edf", "s2.edf", "s10_ab.txt", "s2_cd.txt")
    found = nights(load(tmp_path, entry("{id}.edf", "{id}*.txt")))
    assert found == {"s1": ("s1.edf", "s1*.txt"), "s2": ("s2.edf", "s2_cd.txt")}


def test_subject_and_id_can_be_built_from_folder_and_file(tmp_path):
    lay_out(tmp_path, "s1/n1.edf", "s1/n2.edf", "s2/n1.edf", "s2/s2 n1.txt")
    text = entry("{subject}/{id}.edf", "{subject}/{subject} {id}.txt", 'id = "{subject}-{id}"')
    specs = load(tmp_path, text).recordings
    assert [(s.id, s.subject) for s in specs] == [("s1-n1", "s1"), ("s1-n2", "s1"), ("s2-n1", "s2")]
    assert specs[2].scoring == tmp_path / "s2/s2 n1.txt"
    assert specs[2].expand("marks/{subject}/{id}.csv") == tmp_path / "marks/s2/s2-n1.csv"


def test_a_repeated_placeholder_must_agree_with_itself(tmp_path):
    lay_out(tmp_path, "a/a.edf", "a/b.edf")
    assert list(nights(load(tmp_path, entry("{id}/{id}.edf")))) == ["a"]


def test_a_subject_that_could_end_elsewhere_earns_a_warning(tmp_path):
    lay_out(tmp_path, "s_01_n1.edf")
    assert 'taken to be "s"' in load(tmp_path, entry("{subject}_{id}.edf")).warnings[0]


def test_a_prefix_keeps_the_subjects_of_two_sites_apart(tmp_path):
    lay_out(tmp_path, "a/s1.edf", "b/s1.edf")
    text = entry("a/{id}.edf") + entry("b/{id}.edf", None, 'id = "b-{id}"', "cohort = 2")
    specs = load(tmp_path, text).recordings
    assert [(s.id, s.subject, s.cohort) for s in specs] == [
        ("s1", "s1", None),
        ("b-s1", "b-s1", "2"),
    ]


def test_a_single_file_need_not_exist_and_may_have_braces(tmp_path):
    study = load(tmp_path, entry("{{x}}/one.edf", "{id}.txt", 'subject = "me"'))
    assert nights(study) == {"one": ("{x}/one.edf", "one.txt")}
    assert study.recordings[0].subject == "me"


def test_ids_can_be_chosen_and_skipped(tmp_path):
    lay_out(tmp_path, "a1.edf", "a2.edf", "a[3].edf", "b1.edf")
    lines = ['only_ids = "a*"', 'skip_ids = ["a2", "*[3]", "c1"]']
    study = load(tmp_path, entry("{id}.edf", None, *lines))
    assert list(nights(study)) == ["a1"]
    assert 'no night has the id "c1"' in study.warnings[0]


def test_links_are_followed_but_not_in_circles(tmp_path):
    lay_out(tmp_path, "far/x/a.edf", "edf/b.edf")
    (tmp_path / "edf/link").symlink_to(tmp_path / "far")
    (tmp_path / "far/x/back").symlink_to(tmp_path / "edf")
    assert sorted(nights(load(tmp_path, entry("edf/**/{id}.edf")))) == ["a", "b"]


def test_a_folder_that_cannot_be_listed_matters_only_if_it_must_be_searched(tmp_path, monkeypatch):
    lay_out(tmp_path, "home/me/a.edf")
    scandir = os.scandir

    def guarded(path):
        if path.endswith("home"):
            raise PermissionError
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    assert load(tmp_path, entry("home/me/{id}.edf")).warnings == ()
    assert "no permission to list home" in refusal(tmp_path, entry("home/*/{id}.edf"))


def test_one_scoring_for_many_nights_earns_a_warning(tmp_path):
    lay_out(tmp_path, "a.edf", "b.edf", "a.txt")
    assert "the same scoring file" in load(tmp_path, entry("{id}.edf", "a.txt")).warnings[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            entry("x/{id}.bdf"),
            'line 2: signal = "x/{id}.bdf" matches no recording. x holds a-1.txt',
        ),
        (entry("z/{id}.edf"), "There is no folder z."),
        (entry("x/{id}.edf", "x/{id}.csv"), 'line 3: scoring = "x/{id}.csv" matches no file'),
        (entry("x/{name}.edf"), "{name} is not a placeholder"),
        (entry("x/{id}*.edf"), "nothing shows where {id} ends"),
        (entry("x"), "is a folder"),
        (entry("x/**"), "names no file"),
        (entry("*a" * 7), "more than 6 wildcards"),
        (entry("x/{id}.edf") + entry("y/{id}.edf"), 'line 3: the id "a" is used twice'),
        (entry("*/{id}.edf"), 'id = "{subject}-{id}"'),
        (entry("y/{id}.edf", "x/{id}*.txt"), "fits both x/a-1.txt and x/a-2.txt"),
        (entry("x/{id}.edf", "y/{id}*.txt"), 'y/ab.txt fits both "a" and "ab"'),
        (entry("x/{id}.edf", None, 'skip_ids = "*"'), "leave no night"),
        (entry("odd/1/{id}.edf"), "not text"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_pattern_that_cannot_be_meant_is_refused(tmp_path, text, expected):
    lay_out(tmp_path, "x/a.edf", "x/ab.edf", "x/a-1.txt", "x/a-2.txt", "y/a.edf", "y/ab.txt")
    lay_out(tmp_path, "odd/1/a\nb.edf")
    assert expected in refusal(tmp_path, text)


@pytest.mark.parametrize("scoring", ["txt/{id}.txt", "**/{id}*.txt"])
def test_each_folder_is_listed_once(tmp_path, monkeypatch, scoring):
    lay_out(tmp_path, *(f"{kind}/s{n}.{kind}" for n in range(30) for kind in ("edf", "txt")))
    listed, scandir = Counter(), os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.update([path]) or scandir(path))
    study = load(tmp_path, entry("edf/{id}.edf", scoring))
    assert all(spec.scoring.stem == spec.id for spec in study.recordings)
    assert list(listed.values()) == [1, 1, 1]
