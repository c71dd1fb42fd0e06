import datetime

import mne
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from sleeplake import InputError, ParameterError
from sleeplake.detectors.registry import BUILT_IN
from sleeplake.ingest.signals import open_recording
from support.short_nights import DURATION_S, SPINDLES_S, STAGES, sleep_eeg
from support.studies import ingest, write_night

NAMES = ["C3", "C4"]
# Each analysis's detector and parameters. Those that name another get its result.
ANALYSES = {
    "noise": ("artifacts", {}),
    "judged": ("quality", {}),
    "peaks": ("frequency_peaks", {"pool_channels": True}),
    "fast": ("spisop_spindles", {"center_hz": "peaks", "exclude": "noise"}),
    "pooled": ("spisop_spindles", {"threshold_scope": "pooled"}),
    "martin": ("martin_spindles", {"cycles": "minimum", "percentile": 90}),
    "so": ("spisop_slow_oscillations", {"stages": ["N3"]}),
    "power": ("spectra", {}),
    "picture": ("spectrogram", {"channels": ["C4"], "step_s": 30}),
    "tf": ("tf_peaks", {"channels": ["C3"], "preset": "draft"}),
    "controls": ("non_events", {"of": "fast", "seed": 1}),
}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """An ingested study, its samples, and each analysis's result on them alone."""
    folder = tmp_path_factory.mktemp("study")
    eeg = np.array([sleep_eeg(0), sleep_eeg(1)])
    eeg[0, 20_000:21_000] = 0
    eeg[1, 30_000:30_200] *= 6
    write_night(folder, "a", dict(zip(NAMES, eeg, strict=True)), STAGES)
    study = "".join(
        f'[analyses.{name}]\ndetector = "{detector}"\n'
        + "".join(f"{key} = {value!r}\n".replace("True", "true") for key, value in given.items())
        for name, (detector, given) in ANALYSES.items()
    )
    lake = ingest(folder, study)
    recording = open_recording(folder / "a.edf")
    samples = np.array([recording.read(index)[0].samples for index in (0, 1)])
    results = {}
    for name, (detector, given) in ANALYSES.items():
        given = {key: results.get(str(value), value) for key, value in given.items()}
        results[name] = getattr(sleeplake, detector)(
            samples, 100, STAGES, channel_names=NAMES, **given
        )
    return lake, results


def raw_of(channels, first_samp=0, dated=False, types="eeg"):
    info = mne.create_info(list(channels), 100, types)
    raw = mne.io.RawArray(np.array(list(channels.values())) / 1e6, info, first_samp, verbose=False)
    return raw.set_meas_date(datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC) if dated else None)


def test_every_detector_but_marks_works_alone():
    assert {detector for detector, _ in ANALYSES.values()} == set(BUILT_IN) - {"marks"}


@pytest.mark.parametrize("name", ANALYSES)
def test_the_rows_are_those_of_an_ingested_study(night, name):
    lake, results = night
    assert len(results[name].events)
    for table, rows in results[name].tables.items():
        if table != "findings":
            stored = lake.sql(f"FROM {table} WHERE analysis = ?", [name]).select(rows.columns)
            assert_frame_equal(rows, stored, check_exact=True)


def test_flat_signal_is_a_finding_and_is_not_covered(night):
    result = night[1]["pooled"]
    assert result.findings["code", "channel"].rows() == [("unusable_stretches", "C3")]
    seconds = result.coverage.group_by("channel").agg(pl.sum("duration_s")).sort("channel")
    assert seconds["duration_s"].to_list() == pytest.approx([410, 420], abs=1)
    assert result.thresholds["threshold_uv"].n_unique() == 1


@pytest.mark.parametrize("detector", [sleeplake.spisop_spindles, sleeplake.martin_spindles])
def test_without_a_hypnogram_all_is_analysed_with_a_warning(detector):
    with pytest.warns(UserWarning, match="whole signal is analysed"):
        result = detector(sleep_eeg(), 100)
    assert result.coverage["stage", "duration_s"].rows() == [("?", DURATION_S)]
    assert result.events["onset_s"].to_numpy() == pytest.approx(SPINDLES_S, abs=0.3)
    assert detector(sleep_eeg(), 100, stages="?").findings["severity"].to_list() == ["info"]


def test_a_night_awake_has_empty_frames_with_all_their_columns():
    result = sleeplake.spectra(sleep_eeg(), 100, ["W"] * 20)
    assert result.events.is_empty() and "psd_uv2_hz" in result.events.columns
    assert result.thresholds["status"].to_list() == ["empty"]


@pytest.mark.filterwarnings("ignore:The scoring starts 60 s")
def test_stages_may_be_digits_with_codes_or_a_file_or_have_other_epochs(tmp_path):
    eeg = sleep_eeg()
    expected = sleeplake.spisop_spindles(eeg, 100, STAGES).events.drop("epoch")
    digits = np.array([["W", "N1", "N2", "N3", "R"].index(stage) for stage in STAGES], float)
    (tmp_path / "a.txt").write_text("\n".join(STAGES))
    for hypnogram, options in [
        (digits, {"stage_codes": "aasm"}),
        (tmp_path / "a.txt", {}),
        (np.repeat(STAGES, 3), {"epoch_s": np.int64(10)}),
        (pl.Series(STAGES[2:]), {"scoring_offset_s": 60}),
    ]:
        result = sleeplake.spisop_spindles(eeg, 100, hypnogram, **options)
        assert_frame_equal(result.events.drop("epoch"), expected)
    assert np.array_equal(eeg, sleep_eeg())


def test_a_short_hypnogram_is_not_stretched():
    with pytest.warns(UserWarning, match="ends 300 s before the signal"):
        result = sleeplake.spisop_spindles(sleep_eeg(), 100, ["N2"] * 10)
    assert result.coverage["duration_s"].sum() == 300


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"data": sleep_eeg() / 1e6}, InputError, "look like V: multiply by 1e6"),
        ({"data": sleep_eeg()[:, None]}, InputError, "transpose"),
        ({"data": "night.edf"}, InputError, "Give an mne.io.Raw"),
        ({"rate_hz": None}, ParameterError, "Give rate_hz"),
        ({"rate_hz": 0}, ParameterError, "positive number"),
        ({"rate_hz": 25, "hypnogram": STAGES * 4}, ParameterError, "third of the analysis rate"),
        ({"hypnogram": [0, 1, 2, 4] * 5}, InputError, 'S4 or REM. Set stage_codes = .*"dynamo".$'),
        ({"hypnogram": ["N2", "doze"] * 10}, InputError, "doze"),
        ({"hypnogram": np.repeat(STAGES, 3000)}, InputError, "not each sample"),
        ({"hypnogram": None, "stages": ["N2"]}, ParameterError, "need a hypnogram"),
        ({"centre_hz": 13}, ParameterError, 'Did you mean "center_hz"'),
        ({"min_duration_s": -1}, ParameterError, "min_duration_s must be more than 0"),
        ({"center_hz": "peaks"}, ParameterError, "Give a number instead"),
        ({"channels": ["C3"]}, ParameterError, 'no channel "C3"'),
        ({"channel_names": NAMES}, ParameterError, "has 1 channel"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(changes, error, message):
    with pytest.raises(error, match=message):
        sleeplake.spisop_spindles(
            **{"data": sleep_eeg(), "rate_hz": 100, "hypnogram": STAGES} | changes
        )


def test_another_result_must_be_of_the_right_kind_signal_and_channels(night):
    _, results = night
    for eeg, name, excluded, message in [
        (sleep_eeg(), "C3", "power", "holds spectra, not events with a duration"),
        (sleep_eeg(), "Fz", "noise", "do not cover Fz"),
        (sleep_eeg()[:30_000], "C3", "noise", "same signal"),
    ]:
        with pytest.raises(ParameterError, match=message):
            sleeplake.spisop_spindles(eeg, 100, channel_names=name, exclude=[results[excluded]])


def test_one_channel_in_the_wrong_unit_is_rejected_and_the_other_analysed():
    with pytest.warns(UserWarning, match="EEG1.*look like V"):
        result = sleeplake.spisop_spindles([sleep_eeg(), sleep_eeg() / 1e6], 100, STAGES)
    assert result.thresholds["status"].to_list() == ["ok", "rejected"]


@pytest.mark.filterwarnings("ignore:.*marked on other channels")
@pytest.mark.parametrize(("first_samp", "dated"), [(0, False), (4321, False), (4321, True)])
def test_a_raw_is_analysed_on_its_good_eeg_channels_outside_bad_time(first_samp, dated):
    channels = {name: sleep_eeg(n) for n, name in enumerate(["C3", "C4", "Fz", "ECG", "left"])}
    raw = raw_of(channels, first_samp, dated, ["eeg"] * 4 + ["eog"])
    raw.info["bads"] = ["Fz"]
    raw.set_annotations(
        mne.Annotations([120, 200], [30, 10], ["BAD_move", "bad pop"], ch_names=[[], ["C4"]])
    )
    result = sleeplake.spisop_spindles(raw, hypnogram=STAGES)
    assert result.coverage.filter(stage="N2")["channel", "onset_s", "duration_s"].rows() == [
        *[("C3", 90, 30), ("C3", 150, 210)],
        *[("C4", 90, 30), ("C4", 150, 50), ("C4", 210, 150)],
    ]
    whole = sleeplake.spisop_spindles(
        raw, hypnogram=STAGES, channels="C3", skip_bad_annotations=False
    )
    array = sleeplake.spisop_spindles(channels["C3"], 100, STAGES, channel_names="C3")
    assert_frame_equal(whole.events, array.events)


def test_a_raws_own_stages_are_used_and_follow_its_cropping():
    raw = raw_of({"C3": sleep_eeg()}, dated=True)
    raw.set_annotations(
        mne.Annotations(30 * np.arange(20), 30, [f"Sleep stage {s}" for s in STAGES])
    )
    result = sleeplake.spisop_spindles(raw.crop(60, 540, include_tmax=False))
    assert result.findings.is_empty()
    assert result.coverage["stage", "onset_s"].rows() == [("N2", 30), ("N3", 300)]
    assert result.events["onset_s"].to_numpy() == pytest.approx(SPINDLES_S - 60, abs=0.3)


def test_a_raw_that_is_not_loaded_stays_so(tmp_path):
    write_night(tmp_path, "a", {"C3": sleep_eeg(), "EMG chin": sleep_eeg(1)}, STAGES)
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose=False)
    result = sleeplake.spisop_spindles(raw, hypnogram=tmp_path / "a.txt")
    assert result.events["channel"].to_list() == ["C3"] * len(SPINDLES_S)
    assert not raw.preload


def test_a_raw_is_refused_in_microvolts_with_a_bad_channel_or_with_another_rate():
    with pytest.raises(InputError, match="A Raw holds volts"):
        sleeplake.artifacts(raw_of({"C3": sleep_eeg() * 1e6}))
    raw = raw_of({"C3": sleep_eeg()})
    with pytest.raises(ParameterError, match="hypnogram="):
        sleeplake.artifacts(raw, STAGES)
    raw.info["bads"] = ["C3"]
    with pytest.raises(ParameterError, match="bads"):
        sleeplake.artifacts(raw, channels="C3")


def test_the_amplitude_limit_is_a_keyword_with_the_studys_range():
    result = sleeplake.spectra(sleep_eeg(0), 100, STAGES, amplitude_limit_uv=np.int64(5000))
    assert result.thresholds["status"].to_list() == ["ok"]
    with pytest.raises(ParameterError, match="amplitude_limit_uv must be more than 0"):
        sleeplake.spectra(sleep_eeg(0), 100, STAGES, amplitude_limit_uv=0)
