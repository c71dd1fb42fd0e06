"""Each fast step of the detectors against its obvious, slow version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as scipy_signal

from sleeplake.detectors.dsp.envelopes import hilbert_envelope, smoothed_rms
from sleeplake.detectors.dsp.trace import highest, lowest, spread
from sleeplake.detectors.spectra import mean_periodograms
from sleeplake.detectors.spisop_spindle_measures import Frequencies, crests, quadrature_in
from sleeplake.detectors.spisop_spindles import Candidates, merged
from support.spisop import burst, noise, times, trace_of

SAMPLES = noise(10).astype(np.float32)
STARTS, STOPS = np.array([0, 100, 400, 990]), np.array([90, 103, 800, 1000])
RUNS = [SAMPLES[start:stop] for start, stop in zip(STARTS, STOPS, strict=True)]


def test_extremes_and_spread_of_runs():
    assert (highest(SAMPLES, STARTS, STOPS) - STARTS).tolist() == [run.argmax() for run in RUNS]
    assert (lowest(SAMPLES, STARTS, STOPS) - STARTS).tolist() == [run.argmin() for run in RUNS]
    rms, sd = spread(SAMPLES, STARTS, STOPS)
    assert rms == pytest.approx([np.sqrt(np.mean(run**2)) for run in RUNS])
    assert sd == pytest.approx([run.std(ddof=1) for run in RUNS])


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("distance", [1, 4, 9])
def test_crests_are_those_of_find_peaks(sign, distance):
    expected = [
        start + scipy_signal.find_peaks(sign * run, height=0, distance=distance + 1)[0]
        for start, run in zip(STARTS, RUNS, strict=True)
    ]
    found = crests(SAMPLES, STARTS, STOPS, distance, sign)
    assert found.tolist() == np.concatenate(expected).tolist()


def slow_moving_mean(values, half):
    reaches = [min(half, i, len(values) - 1 - i) for i in range(len(values))]
    return np.array([values[i - reach : i + reach + 1].mean() for i, reach in enumerate(reaches)])


@pytest.mark.parametrize("halves", [(10, 10), (3, 0), (0, 7)])
def test_smoothed_rms_shrinks_its_windows_at_the_ends_of_each_block(halves):
    blocks = [SAMPLES[:300] * 1000, SAMPLES[300:308], SAMPLES[308:309], SAMPLES[309:]]
    expected = [
        slow_moving_mean(np.sqrt(slow_moving_mean(block.astype(float) ** 2, halves[0])), halves[1])
        for block in blocks
    ]
    envelope = smoothed_rms(trace_of(*blocks), *halves)
    assert envelope == pytest.approx(np.concatenate(expected), rel=1e-5)


def test_hilbert_envelope_is_the_magnitude_of_each_blocks_analytic_signal():
    blocks = [SAMPLES[:400], SAMPLES[400:]]
    expected = np.concatenate([np.abs(scipy_signal.hilbert(block)) for block in blocks])
    assert hilbert_envelope(trace_of(*blocks)) == pytest.approx(expected, abs=1e-5)


def test_frequency_within_runs_is_that_of_the_whole_blocks_analytic_signal():
    t = times(10)
    block = burst(t, 0.8, chirp_hz_per_s=-1) + burst(t, 5, 3) + burst(t, 5.2, 3, 8, 12.4)
    trace = trace_of(1000 * SAMPLES, block)
    analytic = scipy_signal.hilbert(block)
    starts, stops = np.array([40, 430]), np.array([120, 570])
    parts = [analytic[start:stop] for start, stop in zip(starts, stops, strict=True)]
    quadrature = quadrature_in(trace, starts + 1000, stops + 1000, 12.3)
    assert quadrature == pytest.approx(np.concatenate(parts).imag, abs=2e-3)

    chirps = np.transpose(Frequencies.of(trace, starts + 1000, stops + 1000, 12.3).chirps())
    for part, chirp in zip(parts, chirps, strict=True):
        hz = np.diff(np.unwrap(np.angle(part))) * 100 / (2 * np.pi)
        time_s = (np.arange(len(hz)) + 2) / 100
        expected = [*np.polyfit(time_s, hz, 1), np.corrcoef(time_s, hz)[0, 1] ** 2]
        assert chirp == pytest.approx(expected, abs=1e-3)


def test_batched_periodograms_equal_one_transform_at_a_time():
    samples = (noise(200) + 5).astype(np.float32)
    starts = np.arange(0, 19_500, 50)
    groups, tapers = starts // 3000, scipy_signal.windows.dpss(500, 2, 3)
    segments = scipy_signal.detrend([samples[s : s + 500] for s in starts], type="constant")
    power = np.array([(np.abs(np.fft.rfft(s * tapers)) ** 2).mean(axis=0) for s in segments])
    expected = np.array([power[groups == group, 2:160].mean(axis=0) for group in range(7)])
    found = mean_periodograms(samples, starts, groups, tapers, range(2, 160))
    assert found == pytest.approx(expected, rel=1e-4)


def slow_merge(runs, most_gap, most_length):
    while True:
        gaps = [(runs[i + 1][0] - (runs[i][1] - 1), i) for i in range(len(runs) - 1)]
        used, joined = set(), []
        for gap, i in sorted(gaps):
            (start, _, first), (_, stop, second) = runs[i], runs[i + 1]
            if gap <= most_gap and stop - start <= most_length and not {i, i + 1} & used:
                used |= {i, i + 1}
                joined.append((start, stop, first + second + 1))
        if not joined:
            return runs
        runs = sorted(joined + [run for i, run in enumerate(runs) if i not in used])


def merge(starts, stops, trace, most_gap, most_length):
    runs = Candidates(np.array(starts), np.array(stops), np.zeros(len(starts), np.int32))
    runs = merged(runs, trace, most_gap, most_length)
    return list(zip(runs.starts.tolist(), runs.stops.tolist(), runs.merges.tolist(), strict=True))


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=1, max_size=30))
def test_merging_equals_the_documented_passes(gaps_and_lengths):
    starts, stops = np.cumsum(gaps_and_lengths).reshape(-1, 2).T.tolist()
    expected = slow_merge([(*run, 0) for run in zip(starts, stops, strict=True)], 6, 30)
    assert merge(starts, stops, trace_of(SAMPLES), 6, 30) == expected


def test_the_closest_pair_merges_first_and_no_pair_across_a_seam():
    starts, stops = [0, 80, 140], [50, 130, 190]
    assert merge(starts, stops, trace_of(SAMPLES), 50, 150) == [(0, 50, 0), (80, 190, 1)]
    seamed = trace_of(SAMPLES[:135], SAMPLES[135:])
    assert merge(starts, stops, seamed, 50, 150) == [(0, 130, 1), (140, 190, 0)]
