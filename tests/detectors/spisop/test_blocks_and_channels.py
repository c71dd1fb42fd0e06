"""What all three detectors do with stages, gaps, unusable signal and several channels."""

from unittest import mock

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors import spisop, spisop_spindles
from sleeplake.detectors.context import Context
from sleeplake.store.schema import tables
from support.spisop import (
    SLOW,
    SPECTRA,
    SPINDLES,
    all_n2,
    as_signal,
    burst,
    noise,
    rows,
    run,
    run_jointly,
    times,
)
from support.studies import ingest, write_night

every_detector = pytest.mark.parametrize("detector", [SPINDLES, SLOW, SPECTRA])


def events(rate_hz=100):
    t = times(120, rate_hz)
    spindles = sum(burst(t, center_s) for center_s in (10, 45, 75, 105))
    return spindles + sum(burst(t, center_s, 6, 100, 0.8) for center_s in (15, 50, 80, 110))


def margin_s(detector):
    """The time beside a cut within an epoch that does not count as analysed."""
    return 1.99 if detector == SLOW else 0


SAMPLES = events() + noise(120, 3)


@every_detector
def test_nothing_outside_the_blocks_matters(detector):
    hypnogram = Hypnogram.regular(["N2", "W", "N3", "N2"], flagged=[0, 0, 0, 1])
    context = Context(hypnogram, [Annotation("arousal", 84, 6)])
    spoiled = SAMPLES.copy()
    spoiled[3000:6000], spoiled[8400:] = np.nan, 1e6
    clean, found = (
        run(detector, s, context, exclude_annotations="arousal") for s in (SAMPLES, spoiled)
    )
    assert found.coverage == Intervals([0, 60], [30, 84 - margin_s(detector)])
    assert len(rows(found)) >= 2
    assert rows(found).equals(rows(clean))


@every_detector
def test_a_gap_is_like_unusable_signal(detector):
    gapped = Signal("C3", [Piece(SAMPLES[:3000], 100.0), Piece(SAMPLES[4000:], 100.0, 40.0)])
    masked = Signal("C3", [Piece(SAMPLES, 100.0)], unusable=Intervals(30, 40))
    found = run(detector, gapped)
    assert found.coverage == Intervals([0, 40 + margin_s(detector)], [30, 120])
    assert_frame_equal(rows(found), rows(run(detector, masked)))


@every_detector
@pytest.mark.parametrize("rate_hz", [100.0, 256.0])
def test_scraps_too_short_for_an_event_are_not_analysed_time(detector, rate_hz):
    scraps = Intervals([1, 2, 3, 60], [1.003, 2.02, 3.6, 120])
    signal = Signal("C3", [Piece(events(rate_hz), rate_hz)], unusable=~scraps)
    assert list(run(detector, signal).coverage) == [(60, 120)]


@pytest.mark.parametrize("detector", [SLOW, SPECTRA])
@pytest.mark.parametrize(("stage", "expected"), [("N2", ["often_interrupted"]), ("W", [])])
def test_frequent_clipping_is_reported_if_it_is_in_the_analysed_stages(detector, stage, expected):
    clipped_s = np.arange(35, 120, 8)
    clipped = Intervals(clipped_s, clipped_s + 0.05)
    signal = Signal("C3", [Piece(SAMPLES, 100.0)], clipped, faults={"clipped": clipped})
    found = run(detector, signal, Context(Hypnogram.regular(["N2", stage, stage, stage])))
    assert [finding.code for finding in found.findings] == expected


@every_detector
def test_a_night_without_the_stages_gives_empty_tables_with_the_same_columns(detector):
    empty = run(detector, SAMPLES, Context(Hypnogram.regular(["W"] * 4)))
    assert not empty.coverage
    for name, table in run(detector, SAMPLES).tables.items():
        assert set(table.column_names) <= {column.name for column in tables()[name].columns}
        assert (len(empty.tables[name]), empty.tables[name].schema) == (0, table.schema)


@pytest.mark.parametrize("detector", [SPINDLES, SLOW])
def test_a_constant_signal_has_no_events(detector):
    assert len(rows(run(detector, np.full(12_000, 7.0)))) == 0


@every_detector
def test_averaging_analyses_the_mean_of_the_channels(detector):
    other = noise(120, 30, seed=5)
    channels = {"C3": SAMPLES + other, "C4": SAMPLES - other}
    ((name, found),) = run_jointly(detector, channels, average_channels=True).items()
    assert name == "mean"
    assert {"step": "average", "channels": ["C3", "C4"]} in found.result["filters"]
    assert_frame_equal(rows(found), rows(run(detector, SAMPLES)), rel_tol=1e-3, abs_tol=1e-3)


def test_channels_of_different_rates_are_averaged_in_step_where_all_are_usable():
    fast = Signal("C4", [Piece(events(256), 256.0)], unusable=Intervals(40.003, 60.007))
    channels = {"C3": events(), "C4": fast}
    found = run_jointly(SPINDLES, channels, average_channels=True)["mean"]
    assert list(found.coverage) == [(0, 40.003), (60.007, 120)]
    assert rows(found)["trough_s"].to_list() == pytest.approx([10, 75, 105])
    alone = rows(run(SPINDLES, events()))["trough_uv"][0]
    assert rows(found)["trough_uv"].to_numpy() == pytest.approx(alone, rel=0.002)


def test_a_channel_without_analysed_time_does_not_lower_a_shared_basis():
    dead = Signal("C4", [Piece(np.zeros(12_000), 100.0)], unusable=Intervals(0, 120))
    found = run_jointly(SPINDLES, {"C3": SAMPLES, "C4": dead}, threshold_scope="channel_mean")
    assert found["C3"].result["threshold_uv"] == run(SPINDLES, SAMPLES).result["threshold_uv"]
    assert not found["C4"].coverage


def test_a_channel_too_slow_to_share_a_basis_is_named():
    channels = {"C3": SAMPLES, "EMG": as_signal(noise(120, rate_hz=32), 32.0, "EMG")}
    with pytest.raises(ParameterError, match=r"EMG: 14\.3 Hz is above a third"):
        run_jointly(SPINDLES, channels, threshold_scope="pooled")


def test_analyses_of_a_channel_share_its_resampling_and_filtering():
    signal = as_signal(events(256), 256.0)
    with (
        mock.patch.object(spisop, "resample_blocks", wraps=spisop.resample_blocks) as resampling,
        mock.patch.object(spisop_spindles, "filtered", wraps=spisop_spindles.filtered) as filtering,
    ):
        for detector in (SLOW, SPECTRA):
            run(detector, signal)
        for factor in (1.0, 1.5, 2.0):
            run(SPINDLES, signal, threshold_factor=factor)
    assert (resampling.call_count, filtering.call_count) == (1, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"center_hz": 12},
        {"stages": "N3"},
        {"filter_passes": 1},
        {"resample_hz": 128},
        {"mains_hz": 13.3},
        {"pre_high_pass_hz": 10},
    ],
    ids=str,
)
def test_an_analysis_with_other_settings_does_not_take_what_is_shared(change):
    context = Context(Hypnogram.regular(["N2", "N2", "N3", "N3"]))
    used, fresh = as_signal(events(256), 256.0), as_signal(events(256), 256.0)
    first = rows(run(SPINDLES, used, context, envelope="hilbert"))
    again, alone = (
        rows(run(SPINDLES, s, context, envelope="hilbert", **change)) for s in (used, fresh)
    )
    assert again.equals(alone)
    assert not again.equals(first)


def test_the_signal_is_never_written_to():
    samples = events(256).astype(np.float32)
    samples.flags.writeable = False
    signal = Signal.continuous(samples, 256.0)
    assert all(len(rows(run(d, signal, all_n2(signal)))) for d in (SPINDLES, SLOW, SPECTRA))


def test_joint_analyses_reach_the_store_with_their_filters(tmp_path):
    write_night(tmp_path, "night", {"C3": SAMPLES, "C4": 3 * SAMPLES}, ["N2"] * 4)
    lake = ingest(
        tmp_path,
        f'[analyses.averaged]\ndetector = "{SPINDLES}"\naverage_channels = true\n'
        f'[analyses.shared]\ndetector = "{SPINDLES}"\nthreshold_scope = "channel_mean"\n',
    )
    results = lake.sql(
        "SELECT channel, threshold_uv, filters ->> '$[#-1].design' AS design "
        "FROM results ORDER BY analysis, channel"
    )
    assert results["channel"].to_list() == ["mean", "C3", "C4"]
    expected_uv = 2 * run(SPINDLES, SAMPLES).result["threshold_uv"]
    assert results["threshold_uv"].to_numpy() == pytest.approx(expected_uv, rel=1e-3)
    assert set(results["design"]) == {"equiripple"}
    counts = lake.sql(
        "SELECT (SELECT count(*) FROM spindle_extrema), sum(n_peaks + n_troughs) FROM spindles"
    ).row(0)
    assert counts[0] == counts[1] > 100
