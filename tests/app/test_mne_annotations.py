import datetime

import mne
import numpy as np
import pytest

import sleeplake
from sleeplake import QueryError
from support.edf_bytes import Trace, edf_bytes, stamps
from support.short_nights import STAGES, sleep_eeg
from support.studies import ingest, write_edf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STUDY = """
store = "lake"
[[recordings]]
signal = "{id}.edf"
scoring = "{id}.txt"
[[recordings]]
signal = "{id}_raw.fif"
scoring = "{id}.txt"
[channels]
central = ["C3-M2"]
"""
ANALYSES = """
[analyses.fast]
detector = "spisop_spindles"
[analyses.noise]
detector = "artifacts"
"""
EEG = sleep_eeg()
EEG[55_000:55_500] = 0


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """The same samples four times: plain, with a gap of 60 s, and from sample 4321 of two FIFs."""
    folder = tmp_path_factory.mktemp("study")
    write_edf(folder / "plain.edf", {"C3-M2": EEG, "ECG": sleep_eeg(1)})
    onsets = stamps([*range(300), *range(360, 660)])
    gapped = edf_bytes([Trace("C3-M2", EEG)], 600, annotations=onsets, reserved="EDF+D")
    (folder / "gapped.edf").write_bytes(gapped)
    date = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    for name, measured in {"dated": date, "undated": None}.items():
        raw = mne.io.RawArray([EEG / 1e6], mne.create_info(["C3-M2"], 100, "eeg"), 4321)
        raw.set_meas_date(measured).save(folder / f"{name}_raw.fif")
    for name in ("plain", "dated", "undated"):
        (folder / f"{name}.txt").write_text("\n".join(STAGES))
    (folder / "gapped.txt").write_text("\n".join([*STAGES[:10], "?", "?", *STAGES[10:]]))
    return ingest(folder, ANALYSES, STUDY)


def read_raw(lake, name):
    (path,) = (p for p in lake.path.parent.glob(f"{name}*") if p.suffix != ".txt")
    return mne.io.read_raw(path, verbose="error")


def assert_spindles_lie_on_their_samples(lake, name, raw, annotations, from_s=0):
    events, _ = mne.events_from_annotations(raw.set_annotations(annotations), {"fast": 1})
    onsets_s = lake.sql("FROM spindles WHERE recording_id = ?", [name])["onset_s"].to_numpy()
    joined_s = onsets_s - 60 * (onsets_s > 300) * (name == "gapped")
    firsts = np.round(100 * joined_s[joined_s > from_s]).astype(int)
    assert len(firsts) > 10
    assert 1e6 * raw.get_data()[0, events[:, 0] - raw.first_samp] == pytest.approx(
        EEG[firsts], abs=0.02
    )


@pytest.mark.parametrize("name", ["plain", "dated", "undated"])
def test_annotations_fit_a_whole_raw_unseen(lake, name):
    annotations = sleeplake.mne_annotations(lake, name)
    assert_spindles_lie_on_their_samples(lake, name, read_raw(lake, name), annotations)


@pytest.mark.parametrize(
    ("name", "from_s"),
    [("undated", 0), ("gapped", 0), ("plain", 205), ("dated", 205), ("gapped", 205)],
)
def test_annotations_are_fitted_to_a_raw_that_is_cropped_or_joined(lake, name, from_s):
    raw = read_raw(lake, name).crop(from_s)
    annotations = sleeplake.mne_annotations(lake, name, raw)
    assert_spindles_lie_on_their_samples(lake, name, raw, annotations, from_s)
    assert "?" not in annotations.description


def test_a_cropped_raw_whose_date_was_removed_is_fitted_too(lake):
    raw = read_raw(lake, "plain").crop(205).set_meas_date(None)
    annotations = sleeplake.mne_annotations(lake, "plain", raw)
    assert_spindles_lie_on_their_samples(lake, "plain", raw, annotations, 205)


def test_gaps_are_kept_with_a_warning_where_there_is_no_raw(lake):
    with pytest.warns(UserWarning, match="has gaps"):
        assert sleeplake.mne_annotations(lake, "gapped").onset.max() == 630


def test_events_are_on_the_files_channel_and_artifacts_are_bad(lake):
    annotations = sleeplake.mne_annotations(lake.path, "plain")
    channels = dict(zip(annotations.description, annotations.ch_names, strict=True))
    assert channels == dict.fromkeys(STAGES, ()) | dict.fromkeys(["fast", "BAD_noise"], ("C3-M2",))
    narrowed = sleeplake.mne_annotations(lake, "plain", analyses="fast", scoring=False)
    assert set(narrowed.description) == {"fast"}


def test_events_of_a_channel_that_the_raw_lacks_are_left_out_with_a_warning(lake):
    with pytest.warns(UserWarning, match="no channel central"):
        annotations = sleeplake.mne_annotations(lake, "plain", read_raw(lake, "plain").pick("ECG"))
    assert list(annotations.description) == STAGES


def test_a_raw_that_cannot_be_placed_is_refused(lake):
    with pytest.raises(QueryError, match="crop it afterwards"):
        sleeplake.mne_annotations(lake, "undated", read_raw(lake, "undated").crop(205))
    twice = mne.concatenate_raws([read_raw(lake, "plain"), read_raw(lake, "plain")])
    with pytest.raises(QueryError, match="is not a part of"):
        sleeplake.mne_annotations(lake, "plain", twice)
    with pytest.raises(QueryError, match='Did you mean "plain"'):
        sleeplake.mne_annotations(lake, "plian")
