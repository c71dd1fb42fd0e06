import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleeplake.core.errors import InputError, ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.ingest.channels import (
    ChannelOptions,
    ChannelRejectedError,
    parse_channels,
    read_channel,
    resolve_channels,
)
from sleeplake.ingest.channels.kernels import level_runs, runs_at
from sleeplake.ingest.signals import open_recording
from support.arrays import signal_from_array
from support.edf_bytes import Trace, noise, sine, stamps, write

WAVE = noise(60)


@pytest.fixture
def prepare(tmp_path):
    def open_and_resolve(traces, table=None, file=None, **options):
        recording = open_recording(write(tmp_path / "night.edf", traces, 60, **(file or {})))
        plan = parse_channels(table, tmp_path)
        found = resolve_channels(recording.channels, plan, ChannelOptions(**options))
        return recording, list(found.derivations.values())

    return open_and_resolve


@pytest.fixture
def read(prepare):
    def read_first(*arguments, **options):
        recording, derivations = prepare(*arguments, **options)
        return read_channel(recording, derivations[0])

    return read_first


def changed(start_s, end_s, values, wave=WAVE, rate_hz=100):
    copy = wave.copy()
    copy[round(start_s * rate_hz) : round(end_s * rate_hz)] = values
    return copy


def assert_holds(signal, expected, tolerance_uv=0.02):
    found = np.concatenate([piece.samples for piece in signal.pieces])
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=tolerance_uv)


@pytest.mark.parametrize(
    ("unit", "size_uv"),
    [(b"\xb5V", 1), ("µV", 1), (b"\x83\xcaV", 1), ("UV", 1), ("mV", 1e3), ("V", 1e6), ("nV", 1e-3)],
)
def test_samples_come_in_microvolts(read, unit, size_uv):
    limit = float(f"{500 / size_uv:g}")
    limit = int(limit) if limit > 1 else limit
    signal = read([Trace("C3", WAVE / size_uv, unit, (-limit, limit))])
    assert_holds(signal, WAVE)
    assert not len(signal.unusable) and not signal.findings


@pytest.mark.parametrize(("written", "right"), [("mV", "uV"), ("V", "uV"), ("nV", "uV")])
def test_an_implausible_amplitude_names_the_unit_to_set(read, written, right):
    with pytest.raises(ChannelRejectedError, match=f'unit = "{right}"') as error:
        read([Trace("C3", WAVE, written)])
    finding = pickle.loads(pickle.dumps(error.value)).finding
    assert (finding.code, finding.channel) == ("implausible_amplitude", "C3")
    assert_holds(read([Trace("C3", WAVE, written)], unit=right), WAVE)


@pytest.mark.parametrize("rms", [4000, 2e-5])
def test_an_array_of_implausible_amplitude_is_refused(rms):
    with pytest.raises(ChannelRejectedError, match="implausible"):
        signal_from_array(noise(60, rms=rms), 100)


@pytest.mark.parametrize("rms", [0.01, 3000])
def test_a_channel_that_is_good_for_a_part_of_the_night_is_kept(rms):
    signal = signal_from_array(changed(0, 40, noise(40, rms=rms)), 100)
    assert signal.usable.total_s >= (19.9 if rms < 1 else 19)  # less the margin of extreme signal


def test_a_wrong_unit_in_a_reference_does_not_hide_in_the_sum(read):
    with pytest.raises(ChannelRejectedError, match='"M2" typically'):
        read([Trace("C3", WAVE), Trace("M2", WAVE, "nV")], {"C3": {"reference": "M2"}})


def test_a_channel_is_flipped_only_on_invert_and_only_once(read):
    assert_holds(read([Trace("C3", WAVE, physical=(500, -500))]), WAVE)
    assert_holds(read([Trace("C3", WAVE, physical=(500, -500))], invert=["C3", "c3"]), -WAVE)


def test_a_derivation_converts_each_unit_and_keeps_each_sources_unusable_time(read):
    left, right = changed(10, 20, 0, noise(60, seed=1)), changed(30, 31, 500, noise(60, seed=2))
    traces = [Trace("C3", WAVE), Trace("M1", left / 1e3, "mV", (-0.5, 0.5)), Trace("M2", right)]
    signal = read(traces, {"C3": {"reference": ["M1", "M2"]}})
    assert_holds(signal, WAVE - (left + right) / 2)
    assert signal.unusable == Intervals([10, 29], [20, 32])
    assert 'worst source is "M1"' in signal.findings[0].message


def test_bridged_electrodes_give_a_flat_derivation(read):
    traces = [Trace("C3", WAVE), Trace("M2", changed(0, 30, noise(30, seed=1, rms=200)))]
    assert read(traces, {"C3": {"reference": "M2"}}).usable.lasting(1) == Intervals(0, 30)


@pytest.mark.parametrize("slow_hz", [50, 64, 99])
def test_a_slower_source_is_brought_to_the_faster_rate_across_gaps(read, slow_hz):
    traces = [Trace("C3", WAVE), Trace("M2", 300 + sine(60, 3, rate_hz=slow_hz))]
    file = {"annotations": stamps([*range(20), *range(30, 70)]), "reserved": "EDF+D"}
    signal = read(traces, {"C3": {"reference": "M2"}}, file)
    assert (signal.rate_hz, signal.recorded) == (100, Intervals([0, 30], [20, 70]))
    expected = WAVE - 300 - sine(60, 3)
    np.testing.assert_allclose(signal.pieces[1].samples[30:-30], expected[2030:-30], atol=0.05)


def test_an_average_reference_reads_each_channel_at_most_twice(prepare, monkeypatch):
    waves = np.array([noise(60, seed=seed) for seed in range(8)])
    traces = [Trace(f"EEG {number}", wave) for number, wave in enumerate(waves)]
    recording, derivations = prepare(traces, {"reference": "average"})
    reads, original = [], recording.read
    monkeypatch.setattr(recording, "read", lambda *given: reads.append(given) or original(*given))
    with ThreadPoolExecutor(2) as pool:
        signals = list(pool.map(read_channel, [recording] * 8, derivations))
    for signal, wave in zip(signals, waves, strict=True):
        assert_holds(signal, wave - waves.mean(axis=0))
    assert len(reads) == 16


@pytest.mark.parametrize(
    ("end_s", "value", "lost"),
    [
        (40, 0, "flat"),
        (10.3, 7, "flat"),
        (10.1, 7, None),
        (40, 500, "clipped"),
        (10.03, -500, "clipped"),
        (10.01, 500, None),
        (10.1, 300, "clipped"),
        (10.03, 300, None),
    ],
)
def test_flat_and_clipped_stretches_are_found_to_the_sample(read, end_s, value, lost):
    signal = read([Trace("C3", changed(10, end_s, value))])
    found = {cause: spans for cause, spans in signal.faults.items() if spans and cause != "extreme"}
    assert found == ({lost: Intervals(10, end_s)} if lost else {})


def test_the_swing_between_two_rails_is_clipped_too(read):
    signal = read([Trace("C3", changed(10, 20, sine(10, 2, 900)))])
    assert len(signal.unusable) == 1 and signal.unusable.total_s > 9.8


def test_a_flickering_last_bit_is_flat():
    flicker = np.random.default_rng(0).integers(0, 2, 1000) * 0.2
    assert signal_from_array(changed(10, 20, flicker), 100).unusable == Intervals(10, 20)


@pytest.mark.parametrize("rate_hz", [100, 256, 2048])
def test_the_crests_of_a_clean_sine_that_fills_the_range_are_not_clipped(read, rate_hz):
    assert not len(read([Trace("C3", sine(60, 0.5, 500, rate_hz))]).unusable)


def test_unusable_time_after_a_gap_keeps_its_true_place(read):
    file = {"annotations": stamps([*range(20), *range(30, 70)]), "reserved": "EDF+D"}
    assert read([Trace("C3", changed(25, 27, 0))], None, file).unusable == Intervals(35, 37)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300])
def test_non_finite_samples_are_unusable_and_cannot_spread(value):
    given_uv = changed(0, 1, value, changed(30, 30.01, value))
    signal = signal_from_array(given_uv, 100)
    assert (signal.unusable, signal.bridged) == (Intervals(0, 1), Intervals(30, 30.01))
    assert np.isfinite(signal.pieces[0].samples).all()
    np.testing.assert_equal(given_uv[3000], value)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_channel_has_no_usable_time_and_says_so(value):
    signal = signal_from_array(np.full(6000, value), 100)
    assert not len(signal.usable) and signal.findings[0].code == "no_usable_signal"


@pytest.mark.parametrize(("samples", "rate_hz"), [([], 100), ([WAVE, WAVE], 100), (WAVE, 0)])
def test_an_array_must_be_one_channel_with_a_rate(samples, rate_hz):
    with pytest.raises((InputError, ParameterError)):
        signal_from_array(samples, rate_hz)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 12)), max_size=20), st.integers(2, 11))
def test_the_compiled_searches_agree_with_looking_at_every_sample(steps, shortest):
    samples = np.array([level for level, count in steps for _ in range(count)], np.float32)
    expected, start = [], 0
    for _, run in groupby(samples):
        stop = start + len(list(run))
        expected += [[start, stop]] if stop - start >= shortest else []
        start = stop
    assert level_runs(samples, shortest, 0.0).tolist() == expected
    assert runs_at(samples, shortest, 2.0).tolist() == [r for r in expected if samples[r[0]] == 2]
