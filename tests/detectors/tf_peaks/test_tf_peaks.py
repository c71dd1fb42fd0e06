import subprocess
import sys
from functools import cache

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.tf_peaks.detection import TfPeakParameters, detect
from sleeplake.store.schema import tables
from support.bursts import power_law_noise, signal_of, stamped, with_bursts
from support.dynamo import peak_f1
from support.studies import ingest, write_night

STAGES = ["W", "N1", *["N2"] * 6, "N3", "R"]
CONTEXT = Context(Hypnogram.regular(STAGES))
SO_HZ = 0.8
# Frequency, and the slow oscillation's phase at the burst's centre.
BURSTS = [(13.0, 0.0), (8.0, np.pi / 2), (19.0, -3.0)]
PLANTED = [
    (30 * segment + 7.5 * (kind + 1) + phase / (2 * np.pi * SO_HZ), frequency_hz, phase)
    for segment in range(10)
    for kind, (frequency_hz, phase) in enumerate(BURSTS)
]


@cache
def eeg(rate_hz=100):
    """The same five minutes at any rate, so with nothing above 30 Hz."""
    times_s = np.arange(round(300 * rate_hz)) / rate_hz
    spectrum = np.fft.rfft(0.3 * power_law_noise(300, exponent=1))[: 300 * 30]
    samples = np.fft.irfft(spectrum, len(times_s)) * rate_hz / 100
    samples += (60 + 20 * np.sin(times_s / 3)) * np.cos(2 * np.pi * SO_HZ * times_s)
    for time_s, frequency_hz, _ in PLANTED:
        shape = np.exp(-0.5 * ((times_s - time_s) / 0.25) ** 2)
        samples += 20 * shape * np.cos(2 * np.pi * frequency_hz * (times_s - time_s))
    return samples


def run(signal=None, context=CONTEXT, **params):
    return detect(signal or signal_of(eeg()), context, TfPeakParameters(**params))


def peaks_of(signal=None, **params):
    return pl.from_arrow(run(signal, **params).tables["tf_peaks"])


def assert_planted(peaks, planted=PLANTED):
    for time_s, frequency_hz, phase in planted:
        near = peaks.filter((pl.col("time_s") - time_s).abs() < 0.5, pl.col("frequency_hz") > 5)
        peak = near.sort("height").row(-1, named=True)
        assert peak["time_s"] == pytest.approx(time_s, abs=0.1)
        assert peak["frequency_hz"] == pytest.approx(frequency_hz, abs=0.6)
        assert abs(np.angle(np.exp(1j * (peak["so_phase_rad"] - phase)))) < 0.55


@pytest.mark.parametrize("preset", ["precision", "fast", "draft"])
def test_planted_bursts_come_back_at_their_time_frequency_and_phase(preset):
    assert_planted(peaks_of(preset=preset))


@pytest.mark.parametrize("rate_hz", [64, 128, 200, 256, 500, 1000 / 3])
def test_the_sampling_rate_hardly_changes_the_peaks(rate_hz):
    peaks = peaks_of(signal_of(eeg(rate_hz), rate_hz))
    assert_planted(peaks)
    assert peak_f1(peaks, peaks_of()) > 0.9


def test_the_second_watershed_admits_narrower_peaks():
    single, double = peaks_of(), peaks_of(double_watershed=True)
    assert_planted(double)
    assert 1 < double["bandwidth_hz"].min() < 2 < single["bandwidth_hz"].min()


def test_refinement_drops_peaks_without_a_maximum_and_changes_only_the_frequency_of_the_rest():
    signal = signal_of(power_law_noise(300))
    plain, refined = peaks_of(signal), peaks_of(signal, refine_frequency=True)
    assert set(refined.drop("frequency_hz").rows()) < set(plain.drop("frequency_hz").rows())


def test_the_second_watershed_separates_bursts_that_the_first_cannot():
    samples = with_bursts(eeg(), [70], duration_s=2, frequency_hz=11.5)
    signal = signal_of(with_bursts(samples, [70], duration_s=2, frequency_hz=14.5))
    near = pl.col("time_s").is_between(70.5, 71.5) & pl.col("frequency_hz").is_between(9, 17)
    assert len(peaks_of(signal).filter(near)) == 1
    both = peaks_of(signal, double_watershed=True).filter(near)["frequency_hz"].sort()
    assert both.to_list() == pytest.approx([11.5, 14.5], abs=0.3)
    refined = peaks_of(signal, double_watershed=True, refine_frequency=True).filter(near)
    assert refined["frequency_hz"].sort().to_list() == pytest.approx([11.5, 14.5], abs=0.05)


def test_peaks_obey_the_cut_offs_and_stay_in_their_segments():
    peaks = peaks_of(signal_of(with_bursts(eeg(), [59.5], duration_s=2)))
    assert peaks["time_s"].is_sorted()
    assert peaks["duration_s"].is_between(0.5, 5, closed="none").all()
    assert peaks["bandwidth_hz"].is_between(2, 15, closed="none").all()
    assert (10 * peaks["height"].log10() > 7.634).all()
    into_segment_s = peaks["onset_s"] - 0.5 - 30 * peaks["segment"]
    assert into_segment_s.min() == pytest.approx(0)
    assert (into_segment_s + peaks["duration_s"]).max() == pytest.approx(30)


def test_outlines_and_pixel_values_are_stored_on_request_and_fit_the_features():
    assert "outline_s" not in peaks_of().columns
    detection = run(outlines=True, pixel_values=True)
    peaks = pl.from_arrow(detection.tables["tf_peaks"])
    values, times, frequencies = (
        peaks[c].list for c in ("pixel_values", "outline_s", "outline_hz")
    )
    row_hz = 100 / 1024
    for column, expected in {
        "height": values.max() - values.min(),
        "area_s_hz": values.len() * 0.05 * row_hz,
        "volume_s_hz": values.sum() * 0.05 * row_hz,
        "onset_s": times.min(),
        "duration_s": times.max() - times.min() + 0.05,
        "low_hz": frequencies.min(),
        "bandwidth_hz": frequencies.max() - frequencies.min() + row_hz,
    }.items():
        np.testing.assert_allclose(peaks[column], expected, rtol=1e-4)
    for name, rows in stamped(detection, CONTEXT.hypnogram).tables.items():
        assert rows.column_names and set(rows.column_names) == {
            column.name for column in tables()[name].columns[3:]
        }


def test_gain_changes_only_the_measures_in_microvolts():
    quiet, loud = peaks_of(), peaks_of(signal_of(4 * eeg()))
    assert loud["time_s"].to_list() == pytest.approx(quiet["time_s"].to_list())
    np.testing.assert_allclose(loud["height"], quiet["height"], rtol=1e-4)
    np.testing.assert_allclose(loud["max_psd_uv2_hz"], 16 * quiet["max_psd_uv2_hz"], rtol=1e-4)
    np.testing.assert_allclose(loud["so_power"], quiet["so_power"] + 12.0412, atol=1e-3)


def test_choosing_stages_only_selects_peaks():
    assert peaks_of(stages=["N2"]).equals(peaks_of().filter(pl.col("time_s").is_between(60, 240)))


def test_peaks_in_artifacts_are_marked_and_their_time_is_not_counted():
    signal = signal_of(with_bursts(eeg(), [126], duration_s=3, frequency_hz=42, peak_uv=30))
    found = run(signal)
    peaks = pl.from_arrow(found.tables["tf_peaks"])
    assert peaks.filter(pl.col("time_s").is_between(126, 129))["artifact"].unique().item()
    assert np.array_equal(found.coverage.contains(peaks["time_s"]), ~peaks["artifact"])
    for table in ("so_power_time", "so_phase_time"):
        assert np.sum(found.tables[table]["duration_s"]) == pytest.approx(found.coverage.total_s)
    assert run(signal, find_artifacts=False).coverage == Intervals(0, 300)


def test_gaps_and_unusable_signal_hold_no_peaks_and_move_none():
    samples = eeg().astype(np.float32)
    samples[3000:3300] = np.nan
    pieces = [Piece(samples[:12000], 100), Piece(samples[:30], 100, 130)]
    signal = Signal("C3", [*pieces, Piece(samples[14903:], 100, 149.03)], Intervals(30, 33))
    found = run(signal)
    peaks = pl.from_arrow(found.tables["tf_peaks"])
    assert signal.usable.contains(peaks["time_s"]).all()
    assert not found.coverage - signal.usable
    assert_planted(peaks, [burst for burst in PLANTED if not 120 < burst[0] < 150])
    assert (peaks["segment"] == (peaks["time_s"] - 0.5) // 30).all()


@pytest.mark.parametrize(
    ("signal", "params"),
    [
        (signal_of(np.zeros(6000)), {}),
        (signal_of(np.zeros(6000)), {"find_artifacts": False}),
        (signal_of(np.full(6000, np.nan), unusable=Intervals(0, 60)), {}),
        (signal_of(np.arange(50)), {}),
        (None, {"stages": ["MT"], "outlines": True}),
    ],
)
def test_nothing_to_analyse_gives_empty_tables(signal, params):
    found = stamped(run(signal, **params), CONTEXT.hypnogram)
    assert {len(rows) for rows in found.tables.values()} == {0}


def test_an_unscored_night_takes_its_baseline_from_all_time():
    found = run(context=Context(Hypnogram.regular([])))
    assert found.tables["tf_peaks"] == run().tables["tf_peaks"]


def test_a_recording_too_short_for_so_power_has_peaks_and_warnings():
    found = run(signal_of(eeg()[:2000]), double_watershed=True, refine_frequency=True)
    assert len(found.tables["tf_peaks"]) > 0
    assert np.isnan(found.tables["tf_peaks"]["so_power"]).all()
    assert {finding.code for finding in found.findings} == {"no_so_power", "short_baseline"}


def test_a_slow_channel_is_searched_as_far_as_it_reaches_or_refused():
    found = run(signal_of(eeg(50), 50))
    assert found.result["high_hz"] == 23.5
    assert "tf_peaks_band_cut" in {finding.code for finding in found.findings}
    with pytest.raises(ParameterError, match="at least 20 Hz"):
        run(signal_of(eeg(), 10))


def test_presets_are_resolved_and_can_be_overridden():
    params = TfPeakParameters(preset="draft", merge_threshold=9)
    assert (params.time_stride, params.frequency_stride, params.merge_threshold) == (5, 1, 9)
    assert TfPeakParameters(**params.model_dump(mode="json")) == params


@pytest.mark.parametrize(
    "given", [{"min_duration_s": 6}, {"so_band_hz": (0.05, 1)}, {"preset": "best"}]
)
def test_impossible_parameters_are_refused(given):
    with pytest.raises(ValidationError, match=next(iter(given))):
        TfPeakParameters(**given)


def test_the_histograms_show_the_planted_frequencies_at_their_phases(tmp_path):
    write_night(tmp_path, "night", {"C3": eeg()}, STAGES)
    analysis = '[analyses.peaks]\ndetector = "tf_peaks"\nmin_height_db = 17\noutlines = true'
    lake = ingest(tmp_path, analysis)
    assert lake.sql("SELECT min(len(outline_s)) FROM tf_peaks").item() > 20
    phases = lake.report("so_phase_histogram")
    for frequency_hz, phase in BURSTS:
        row = phases.filter(frequency_hz=frequency_hz)
        resultant = np.sum(
            row["proportion"].to_numpy() * np.exp(1j * row["so_phase_rad"].to_numpy())
        )
        assert resultant == pytest.approx(np.exp(1j * phase), abs=0.2)
    one_bin = {"low_power": 0, "high_power": 99, "width_power": 200, "step_power": 200}
    powers = lake.report("so_power_histogram", normalisation="none", least_time_min=1, **one_bin)
    assert powers.filter(frequency_hz=13)["density_per_min"].item() == pytest.approx(2, rel=0.02)


SECOND_RUN = """
import numpy as np
from numba.core import event
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.tf_peaks.detection import TfPeakParameters, detect

signal = Signal.continuous(np.random.default_rng(0).standard_normal(8000, np.float32), 128.0)
options = dict.fromkeys(["double_watershed", "refine_frequency", "outlines", "pixel_values"], True)
with event.install_recorder("numba:compile") as compilations:
    detect(signal, Context(Hypnogram.regular([])), TfPeakParameters(**options))
"""


def test_a_second_process_compiles_nothing():
    exec(SECOND_RUN, {})
    script = SECOND_RUN + "print(len(compilations.buffer))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "0"
