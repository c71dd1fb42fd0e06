"""Faults in signals, followed from the file to the reports."""

import numpy as np
import pytest

from support.edf_bytes import Trace, noise, sine, stamps, write
from support.studies import RECORDINGS, ingest

SPINDLES = '[analyses.fast]\ndetector = "spisop_spindles"\n'


def sleep(rate_hz=100):
    """Ten minutes with a spindle every 10 s."""
    into_s = np.arange(600 * rate_hz) / rate_hz % 10 - 4
    envelope = np.where((into_s > 0) & (into_s < 1.5), np.sin(np.pi * into_s / 1.5) ** 2, 0)
    return envelope * sine(600, 13.3, 40, rate_hz) + noise(600, rate_hz, rms=5)


def night(folder, name, traces, epochs=20, **options):
    write(folder / f"{name}.edf", traces, 600, **options)
    (folder / f"{name}.txt").write_text("N2\n" * epochs)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture(scope="module")
def lake(folder):
    wave, first_half = sleep(), np.arange(60_000) < 30_000
    traces = [
        Trace("C3", wave),
        Trace("C4", wave / 1000, "mV", (-0.5, 0.5)),
        Trace("F3", np.where(first_half, 0, wave)),
        Trace("F4", np.where(first_half, 500, wave)),
        Trace("Fz", np.zeros(60_000)),
        Trace("O1", wave, ""),
        Trace("O2", wave, "mV"),
        Trace("Pz", wave),
        Trace("Pz", wave),
    ]
    night(folder, "faults", traces, patient="P-1 F 02-AUG-1951 Given_Surname")
    night(folder, "with_ecg", [Trace("ECG", noise(600, 500)), Trace("C3", wave)])
    texts = stamps([*range(300), *range(600, 900)])
    night(folder, "gap", [Trace("C3", wave)], 30, annotations=texts, reserved="EDF+D")
    for rate_hz in (128, 200, 256, 500):
        night(folder, f"rate{rate_hz}", [Trace("C3", sleep(rate_hz))])
    return ingest(folder, SPINDLES)


def summary(lake, recording, channel):
    report = lake.report("spindle_summary").filter(recording_id=recording, channel=channel)
    return report.select("n", "analysed_min", "density_per_min").row(0)


def onsets(lake, recording, channel):
    rows = lake.scan("spindles").filter(recording_id=recording, channel=channel)
    return rows.collect()["onset_s"].sort().to_numpy()


def test_the_same_wave_gives_the_same_events_in_any_unit_and_beside_any_channel(lake):
    expected = onsets(lake, "faults", "C3")
    assert len(expected) == 60
    np.testing.assert_array_equal(onsets(lake, "faults", "C4"), expected)
    np.testing.assert_array_equal(onsets(lake, "with_ecg", "C3"), expected)


@pytest.mark.parametrize("rate_hz", [128, 200, 256, 500])
def test_the_count_does_not_depend_on_the_rate(lake, rate_hz):
    assert len(onsets(lake, f"rate{rate_hz}", "C3")) == 60


@pytest.mark.parametrize(("channel", "minutes"), [("F3", 5), ("F4", 5 - 1 / 60)])
def test_flat_time_and_clipping_with_its_margin_are_left_out_of_density(lake, channel, minutes):
    assert summary(lake, "faults", channel) == pytest.approx((30, minutes, 30 / minutes))


def test_a_dead_channel_has_a_null_density(lake):
    assert summary(lake, "faults", "Fz")[2] is None


def test_a_gap_counts_in_no_denominator_and_shifts_nothing(lake):
    assert summary(lake, "gap", "C3") == pytest.approx((60, 10, 6))
    assert onsets(lake, "gap", "C3")[30] == pytest.approx(604.3, abs=0.3)


def test_each_rejected_channel_is_stored_with_its_reason(lake):
    rows = lake.sql(
        "SELECT DISTINCT channel, code FROM channels JOIN findings USING (recording_id, channel) "
        "WHERE status = 'rejected' ORDER BY channel"
    ).rows()
    assert rows == [
        ("O1", "unknown_unit"),
        ("O2", "implausible_amplitude"),
        ("Pz", "channel_ambiguous"),
    ]


def test_the_quality_report_shows_what_was_lost(lake):
    report = lake.report("channel_quality").filter(recording_id="faults", status="ok")
    assert report.select("channel", "usable_percent", "flat_min", "clipped_min").rows() == [
        ("C3", 100, 0, 0),
        ("C4", 100, 0, 0),
        ("F3", 50, 5, 0),
        ("F4", pytest.approx(50 - 1 / 6), 0, 5),
        ("Fz", 0, 10, 0),
    ]


def test_no_table_holds_the_patients_name_or_birth_date(lake):
    for (table,) in lake.sql("SELECT table_name FROM information_schema.tables").rows():
        text = str(lake.sql(f'FROM "{table}"').rows())
        assert "Surname" not in text and "AUG-1951" not in text and "(1951, " not in text


def test_a_declared_unit_and_a_flip_are_stored_and_a_missing_channel_fails_nothing(tmp_path):
    night(tmp_path, "a", [Trace("EEG C3-A2", sleep(), "")])
    head = RECORDINGS + 'unit = "uV"\ninvert = ["C3"]\n[channels]\nC3 = "C3-M2"\nC4 = "C4-M1"\n'
    lake = ingest(tmp_path, SPINDLES, head)
    rows = lake.sql(
        "SELECT channel, status, source, unit, inverted FROM channels ORDER BY 1"
    ).rows()
    assert rows[0] == ("C3", "ok", "EEG C3-A2", "µV", True)
    assert rows[1][:2] == ("C4", "missing")
    assert summary(lake, "a", "C3")[0] == 60
