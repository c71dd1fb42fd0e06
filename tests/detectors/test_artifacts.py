import numpy as np
import polars as pl
import pytest

from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.artifacts import ArtifactParameters, detect
from sleeplake.detectors.context import Context
from support.bursts import power_law_noise, signal_of, with_bursts
from support.studies import ingest, write_night

STAGES = ["W"] * 10 + ["N2"] * 20
CONTEXT = Context(Hypnogram.regular(STAGES))


def noise(rate_hz=100):
    return power_law_noise(900, rate_hz, exponent=1)


def search(signal, **params):
    return pl.from_arrow(detect(signal, CONTEXT, ArtifactParameters(**params)).tables["artifacts"])


def holding(rows, start_s, end_s):
    onset = pl.col("onset_s")
    return rows.filter(onset <= start_s, onset + pl.col("duration_s") >= end_s).row(0, named=True)


@pytest.mark.parametrize("rate_hz", [100, 256])
def test_each_kind_of_artifact_is_found_by_its_own_test(rate_hz):
    samples = with_bursts(noise(rate_hz), [100], rate_hz, 3, frequency_hz=42, peak_uv=35)
    samples = with_bursts(samples, [200], rate_hz, 4, frequency_hz=1, peak_uv=180)
    samples[300 * rate_hz] = 3000
    samples[400 * rate_hz : 402 * rate_hz] = 7
    samples[500 * rate_hz : 501 * rate_hz] = np.nan
    samples[600 * rate_hz : 605 * rate_hz] *= 0.02
    rows = search(signal_of(samples, rate_hz))
    assert holding(rows, 100, 103)["high_frequency"]
    assert holding(rows, 200.5, 203.5)["broadband"]
    assert holding(rows, 300, 300.001)["outlier"]
    assert holding(rows, 400, 402)["unusable"]
    assert holding(rows, 500, 501)["unusable"]
    assert holding(rows, 601, 604)["high_frequency"]
    assert rows["duration_s"].sum() < 26


def test_clean_noise_and_a_steady_wave_have_no_artifacts():
    assert search(signal_of(noise()))["duration_s"].sum() < 1
    wave = 50 * np.cos(2 * np.pi * np.arange(90001) / 100) + 0.01 * noise()[:1]
    assert search(signal_of(wave), high_frequency_sd=1e9).is_empty()


def test_a_long_flat_stretch_does_not_spoil_its_surroundings():
    samples = noise()
    samples[20000:70000] = 0
    rows = search(signal_of(samples))
    assert holding(rows, 200, 700)["unusable"]
    assert rows["duration_s"].sum() < 504


def test_a_channel_that_is_flat_throughout_is_one_artifact():
    assert search(signal_of(np.zeros(3000))).select("onset_s", "duration_s").rows() == [(0, 30)]


def test_artifacts_keep_their_time_after_a_gap_which_is_not_one():
    samples = with_bursts(noise(), [500], duration_s=3, frequency_hz=42).astype(np.float32)
    pieces = [Piece(samples[:30000], 100), Piece(samples[:1], 100, 350)]
    rows = search(Signal("C3", [*pieces, Piece(samples[30000:], 100, 400.5)]))
    assert holding(rows, 600.5, 603.5)["duration_s"] < 6
    assert rows["duration_s"].sum() < 7


def test_padding_stays_within_the_stages_searched():
    signal = signal_of(noise(), unusable=Intervals([100, 301], [102, 303]))
    rows = search(signal, stages=["N2"], padding_s=5)
    assert rows["onset_s"][0] == 300
    assert rows["duration_s"][0] == pytest.approx(8, abs=1)
    assert search(signal, stages=["R"]).is_empty()


def test_a_slow_channel_is_searched_in_the_broad_band_alone_and_says_so():
    signal = signal_of(with_bursts(noise(64), [200], 64, 4, 1, 180), 64)
    assert holding(search(signal), 201, 203)["broadband"]
    (finding,) = detect(signal, CONTEXT, ArtifactParameters()).findings
    assert finding.code == "artifact_band_skipped"


def test_other_analyses_can_exclude_the_artifacts(tmp_path):
    samples = with_bursts(noise(), [500], duration_s=3, frequency_hz=42, peak_uv=35)
    write_night(tmp_path, "night", {"C3": samples}, STAGES)
    analyses = '[analyses.bad]\ndetector = "artifacts"\n' + "".join(
        f'[analyses.{name}]\ndetector = "{name}"\nexclude = ["bad"]\n'
        for name in ("spectrogram", "tf_peaks", "spisop_spindles")
    )
    lake = ingest(tmp_path, analyses)
    covering = "SELECT analysis FROM coverage WHERE {} BETWEEN onset_s AND onset_s + duration_s"
    assert lake.sql(covering.format(501))["analysis"].to_list() == ["bad"]
    assert len(lake.sql(covering.format(400))) == 4
    assert lake.sql("FROM tf_peaks WHERE time_s BETWEEN 500 AND 503").is_empty()
