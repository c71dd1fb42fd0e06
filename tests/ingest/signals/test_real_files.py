"""Other people's files, against edfio and MNE wherever those read them rightly."""

import warnings

import edfio
import mne
import numpy as np
import pytest

from sleeplake.core.errors import InputError
from sleeplake.core.intervals import Intervals
from sleeplake.ingest.channels import ChannelOptions, parse_channels, read_channel, resolve_channels
from sleeplake.ingest.signals import open_recording
from sleeplake.ingest.signals.units import parse_unit

WITHOUT_SAMPLES = "test_raw_h5.set"


@pytest.fixture
def formats(shared):
    return shared / "data" / "formats"


def samples(recording, index, scale=1.0):
    return np.concatenate([piece.samples for piece in recording.read(index, scale)])


def test_every_edf_and_bdf_file_agrees_with_edfio(formats):
    paths = sorted(formats.glob("*/*.[eb]df"))
    assert len(paths) >= 16
    for path in paths:
        read = edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf
        with warnings.catch_warnings(action="ignore"):
            theirs = read(path, header_encoding="utf-8")
        ours = open_recording(path)
        for header, signal in zip(ours.channels, theirs.signals, strict=True):
            assert (header.label, header.unit) == (signal.label, signal.physical_dimension), path
            assert header.rate_hz == pytest.approx(signal.sampling_frequency)
            step = (header.highest - header.lowest) / (signal.digital_max - signal.digital_min)
            np.testing.assert_allclose(
                samples(ours, header.index), signal.data, rtol=3e-7, atol=step / 100
            )
        assert ours.recorded.total_s == pytest.approx(theirs.duration), path
        assert ours.start_time.time() == theirs.starttime, path


def test_every_edf_and_bdf_file_has_the_annotations_of_edfio(formats):
    # edfio takes an event's time for its label where a time stamp lacks its closing byte.
    for path in sorted(set(formats.glob("*/*.[eb]df")) - set(formats.glob("*/chtypes_edf.edf"))):
        theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path).annotations
        ours = open_recording(path).annotations()
        assert sorted((round(a.onset_s, 6), a.duration_s, a.label) for a in ours) == sorted(
            (round(a.onset, 6), a.duration or 0, a.text.strip()) for a in theirs if a.text
        ), path


def test_every_brainvision_and_eeglab_file_agrees_with_mne(formats):
    paths = [*formats.glob("*/*.vhdr"), *formats.glob("*/*.set")]
    assert len(paths) >= 7
    for path in (path for path in paths if path.name != WITHOUT_SAMPLES):
        raw, ours = mne.io.read_raw(path, verbose="error"), open_recording(path)
        assert [header.label for header in ours.channels] == raw.ch_names
        for header, values in zip(ours.channels, raw.get_data(), strict=True):
            if unit := parse_unit(header.unit):
                found_uv = samples(ours, header.index, unit[1])
                np.testing.assert_allclose(found_uv, values * 1e6, rtol=1e-6, err_msg=str(path))
        labels = [text for text in raw.annotations.description if text != "New Segment/"]
        assert sorted(event.label for event in ours.annotations()) == sorted(labels)


def test_the_eeglab_file_that_lacks_its_samples_says_so(formats):
    with pytest.raises(InputError, match="missing"):
        open_recording(formats / "mne-testing-data" / WITHOUT_SAMPLES)


def test_the_discontinuous_file_keeps_its_gaps(formats):
    recorded = open_recording(formats / "edfreader" / "edfPlusD.edf").recorded
    assert recorded == Intervals([0, 2, 4, 12, 15, 19], [1, 3, 10, 13, 16, 20])


def test_a_clinical_export_gives_its_eeg_in_microvolts_and_nothing_else(formats):
    path = formats / "nox-a1" / "subject1.edf"
    recording = open_recording(path)
    found = resolve_channels(recording.channels, parse_channels(None, formats), ChannelOptions())
    referenced = {"C3-M2", "C4-M1", "F3-M2", "F4-M1", "O1-M2", "O2-M1"}
    assert set(found.derivations) == referenced | {label[:2] for label in referenced}
    raw = mne.io.read_raw_edf(path, include=["C3-M2"], verbose="error")
    signal = read_channel(recording, found.derivations["C3-M2"])
    np.testing.assert_allclose(signal.pieces[0].samples, raw.get_data()[0] * 1e6, atol=1e-3)
    assert signal.usable == Intervals(0, 120)
