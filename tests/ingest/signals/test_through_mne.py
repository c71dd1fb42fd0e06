from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime

import mne
import numpy as np
import pytest
from scipy.io import savemat

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.intervals import Intervals
from sleeplake.ingest.signals import open_recording, signal_files, through_mne
from support.edf_bytes import noise

DATA = np.array([noise(20), noise(20, seed=1)], "<f4")


def write_brainvision(folder, markers=(), channels=("C3,,1,µV", "C4,,1,mV"), common=""):
    vectorized = "VECTORIZED" in common
    (DATA if vectorized else DATA.T).tofile(folder / "night.eeg")
    (folder / "night.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=night.eeg\nMarkerFile=night.vmrk\nDataFormat=BINARY\nNumberOfChannels=2\n"
        f"SamplingInterval=10000\n{common}\n{'' if vectorized else 'DataOrientation=MULTIPLEXED'}\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{number}={line}\n" for number, line in enumerate(channels, 1)),
        encoding="utf-8",
    )
    lines = ["New Segment,,1,1,0,20210302230000000000", *markers]
    (folder / "night.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n"
        + "".join(f"Mk{number}={line}\n" for number, line in enumerate(lines, 1))
    )
    return folder / "night.vhdr"


def write_eeglab(folder, events, *, separate=False):
    if separate:
        DATA.T.tofile(folder / "night.fdt")
    fields = {
        "data": "night.fdt" if separate else DATA,
        "nbchan": 2,
        "pnts": DATA.shape[1],
        "trials": 1,
        "srate": 100.0,
        "chanlocs": np.array([("C3",), ("C4",)], [("labels", object)]),
        "event": np.array(events, [("type", object), ("latency", float), ("duration", float)]),
    }
    savemat(folder / "night.set", {"EEG": fields}, appendmat=False)
    return folder / "night.set"


def write_fif(folder, annotations):
    info = mne.create_info(["C3", "left"], 100, ["eeg", "emg"])
    info["subject_info"] = {
        "first_name": "Given",
        "last_name": "Surname",
        "birthday": date(1951, 8, 2),
    }
    raw = mne.io.RawArray(DATA * 1e-6, info, first_samp=500, verbose="error")
    raw.set_annotations(mne.Annotations(*zip(*annotations, strict=True)))
    raw.save(folder / "undated_raw.fif", verbose="error")
    raw.set_meas_date(datetime(2021, 3, 2, 23, tzinfo=UTC))
    raw.save(folder / "night_raw.fif", verbose="error")
    return folder / "night_raw.fif"


def samples(recording, index):
    return np.concatenate([piece.samples for piece in recording.read(index)])


def codes(recording):
    return [finding.code for finding in recording.findings]


def test_brainvision_channels_come_in_their_own_units_from_any_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(through_mne, "_VALUES_PER_READ", 600)
    recording = open_recording(write_brainvision(tmp_path))
    assert [header.unit for header in recording.channels] == ["µV", "mV"]
    assert (recording.start_time, recording.findings) == (datetime(2021, 3, 2, 23), ())
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(list(pool.map(samples, [recording] * 2, [0, 1])), DATA, 1e-6)


def test_a_unit_that_mne_does_not_know_is_kept_as_written(tmp_path):
    recording = open_recording(write_brainvision(tmp_path, channels=["C3,,2,UV", "C4,,1"]))
    assert [(one.label, one.unit) for one in recording.channels] == [("C3", "UV"), ("C4", "µV")]
    np.testing.assert_allclose(samples(recording, 0), 2 * DATA[0], 1e-6)


def test_a_repeated_brainvision_label_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match='2 channels labelled "C3"'):
        open_recording(write_brainvision(tmp_path, channels=["C3,,1", "C3,,1"]))


def test_a_brainvision_pause_is_a_gap_of_its_true_length(tmp_path):
    markers = ["New Segment,,501,1,0,20210302230105000000", "Comment,Arousal,701,300,0"]
    recording = open_recording(write_brainvision(tmp_path, markers))
    assert recording.recorded == Intervals([0, 65], [5, 80])
    assert recording.annotations() == [Annotation("Comment/Arousal", 67, 3)]
    np.testing.assert_allclose(samples(recording, 0), DATA[0], 1e-6)


def test_a_new_segment_that_loses_no_time_is_no_gap(tmp_path):
    markers = ["New Segment,,501,1,0,20210302230005000000"]
    assert open_recording(write_brainvision(tmp_path, markers)).recorded == Intervals(0, 20)


def test_a_pause_of_unknown_length_splits_the_signal_and_is_reported(tmp_path):
    recording = open_recording(write_brainvision(tmp_path, ["New Segment,,501,1,0"]))
    assert recording.recorded == Intervals([0, 5.01], [5, 20])
    assert "gap_of_unknown_length" in codes(recording)


def test_brainvision_companions_are_listed_and_missed(tmp_path):
    header = write_brainvision(tmp_path)
    assert [file.suffix for file in signal_files(header)] == [".vhdr", ".eeg", ".vmrk"]
    with pytest.raises(InputError, match=r"Name its header file, night\.vhdr"):
        open_recording(tmp_path / "night.eeg")
    (tmp_path / "night.vmrk").unlink()
    assert codes(open_recording(header)) == ["unknown_start_time"]
    (tmp_path / "night.eeg").unlink()
    with pytest.raises(InputError, match=r"needs night\.eeg"):
        open_recording(header)


def test_short_brainvision_data_are_kept_unless_channels_would_mix(tmp_path):
    short = write_brainvision(tmp_path, common="DataPoints=3000")
    assert codes(open_recording(short)) == ["record_count_mismatch"]
    write_brainvision(tmp_path, common="DataPoints=3000\nDataOrientation=VECTORIZED")
    with pytest.raises(InputError, match="declares 3000 samples"):
        open_recording(short)


@pytest.mark.parametrize("separate", [False, True])
def test_an_eeglab_boundary_gives_back_the_time_that_was_cut(tmp_path, separate):
    events = [("before", 500, 0), ("boundary", 500.5, 4700), ("after", 501, 100)]
    path = write_eeglab(tmp_path, events, separate=separate)
    recording = open_recording(path)
    assert recording.recorded == Intervals([0, 52], [5, 67])
    assert recording.annotations() == [Annotation("before", 4.99), Annotation("after", 52, 1)]
    np.testing.assert_allclose(samples(recording, 1), DATA[1], 1e-6)
    assert len(signal_files(path)) == 1 + separate


def test_a_renamed_eeglab_file_lists_the_samples_that_it_names(tmp_path):
    path = write_eeglab(tmp_path, [("a", 1, 0), ("b", 2, 0)], separate=True)
    path = path.rename(tmp_path / "renamed.set")
    assert signal_files(path) == [path, tmp_path / "night.fdt"]


def test_eeglab_cuts_that_cannot_be_placed_are_reported(tmp_path):
    events = [("boundary", 0.5, 3000), ("boundary", 500.5, np.nan)]
    recording = open_recording(write_eeglab(tmp_path, events))
    assert recording.recorded == Intervals([0, 5.01], [5, 20])
    assert {"late_first_record", "gap_of_unknown_length"} <= set(codes(recording))


def test_eeglab_samples_that_are_cut_short_or_absent_are_refused_on_opening(tmp_path):
    path = write_eeglab(tmp_path, [("a", 1, 0), ("b", 2, 0)], separate=True)
    DATA.T[:1000].tofile(tmp_path / "night.fdt")
    with pytest.raises(InputError, match="complete"):
        open_recording(path)
    (tmp_path / "night.fdt").unlink()
    with pytest.raises(InputError, match="missing"):
        open_recording(path)


def test_fif_times_count_from_the_first_sample_and_skips_are_gaps(tmp_path):
    path = write_fif(tmp_path, [(5, 3, "BAD_ACQ_SKIP"), (10, 2, "Arousal")])
    for recording in map(open_recording, [tmp_path / "undated_raw.fif", path]):
        assert recording.recorded == Intervals([0, 8], [5, 20])
        assert recording.annotations() == [Annotation("Arousal", 10, 2)]
    assert recording.start_time == datetime(2021, 3, 2, 23, 0, 5)
    assert [(one.unit, one.kind) for one in recording.channels] == [("V", "EEG"), ("V", "EMG")]
    np.testing.assert_allclose(recording.read(0, 1e6)[1].samples, DATA[0, 800:], 1e-6)


def test_joined_fif_recordings_have_a_seam(tmp_path):
    path = write_fif(tmp_path, [(5, 0, "BAD boundary"), (5, 0, "EDGE boundary")])
    assert open_recording(path).recorded == Intervals([0, 5.01], [5, 20])


def test_a_fif_annotation_does_not_name_the_patient(tmp_path):
    path = write_fif(tmp_path, [(1, 0, "Given Surname 1951-08-02")])
    assert open_recording(path).annotations()[0].label == "X X"
