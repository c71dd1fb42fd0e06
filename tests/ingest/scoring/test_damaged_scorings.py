"""Limits, and files damaged at random: only a sound result or our own error comes out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.core.errors import InputError
from sleeplake.core.stages import LABELS
from sleeplake.ingest.scoring import is_scoring
from support.scorings import TEXTS, load, write, write_annotations, write_workbook

PIECES = [*'\n\t ,;:.-"<>[]{}#0459eWé²', "", "nan", "1e999", "99999999", "N2", "stage", "PM", "..."]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=4
)


def damaged(data, edits):
    for place, length, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece.encode() + data[at + length :]
    return data


def assert_sound_or_refused(path):
    is_scoring(path)
    try:
        scoring = load(path, stage_codes="rk")
    except InputError as error:
        assert path.name in str(error)
        return
    hypnogram = scoring.hypnogram
    assert set(hypnogram.labels) <= set(LABELS)
    assert (hypnogram.onsets_s >= 0).all() and (hypnogram.durations_s > 0).all()
    np.testing.assert_allclose(hypnogram.onsets_s[1:], hypnogram.ends_s[:-1], rtol=0, atol=1e-7)
    assert all(np.isfinite(e.onset_s) and e.duration_s >= 0 for e in scoring.annotations)


@pytest.mark.parametrize("name", TEXTS)
@settings(max_examples=40)
@given(edits=EDITS)
def test_damaged_text_is_read_soundly_or_refused(tmp_path_factory, name, edits):
    file_name, text = TEXTS[name]
    path = tmp_path_factory.getbasetemp() / f"{name}-{file_name}"
    path.write_bytes(damaged(text.encode(), edits))
    assert_sound_or_refused(path)


@pytest.mark.parametrize("suffix", ["edf", "xlsx"])
@settings(max_examples=25)
@given(edits=EDITS)
def test_damaged_binary_file_is_read_soundly_or_refused(tmp_path_factory, suffix, edits):
    path = tmp_path_factory.getbasetemp() / f"night.{suffix}"
    if suffix == "edf":
        write_annotations(path, [(30 * n, 30, "Sleep stage W") for n in range(20)])
    else:
        write_workbook(path, [["W"]] * 20)
    same_length = [(place, len(piece.encode()), piece) for place, _, piece in edits]
    path.write_bytes(damaged(path.read_bytes(), same_length))
    assert_sound_or_refused(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY w "0">]><CMPStudyConfig>&w;</CMPStudyConfig>', "entities"),
        ("<CMPStudyConfig>" + "<a>" * 70, "64 levels"),
        (TEXTS["profusion_xml"][1][:-40], "not complete XML"),
        (TEXTS["profusion_xml"][1].replace(">30<", ">0<"), "epochs of 0 s"),
        ("[0," + "[" * 100_000, "nests too deeply|not valid JSON"),
        ("onset,duration,stage\n0,1,W\n1,1,W\n2,8000000,N2", "more than 1,000,000 epochs"),
        ("N2\n" * 300_001, "more than 300,000 lines"),
        ("<CMPStudyConfig>" + "<SleepStage></SleepStage>" * 300_001, "more than 300,000 epochs"),
        ("", "is empty"),
    ],
    ids=[
        "entities",
        "nesting",
        "cut short",
        "no length",
        "JSON nesting",
        "epochs",
        "lines",
        "items",
        "empty",
    ],
)
def test_file_past_a_limit_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, text))
