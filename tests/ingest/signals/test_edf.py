import json
import subprocess
import sys
import tracemalloc
from dataclasses import asdict
from datetime import datetime

import numpy as np
import pytest

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.intervals import Intervals
from sleeplake.ingest.signals import ChannelHeader, open_recording
from support.edf_bytes import Trace, edf_bytes, noise, sine, stamps, write

WAVE = noise(10)
STEP_UV = 1000 / 65535


@pytest.fixture
def opened(tmp_path):
    def open_written(traces=None, records=10, *arguments, **options):
        traces = [Trace("C3", WAVE)] if traces is None else traces
        return open_recording(write(tmp_path / "night.edf", traces, records, *arguments, **options))

    return open_written


def samples(recording, index=0):
    return np.concatenate([piece.samples for piece in recording.read(index)])


def holds(recording, expected=WAVE, index=0):
    np.testing.assert_allclose(samples(recording, index), expected, atol=STEP_UV * 0.51, rtol=0)
    return True


def codes(recording):
    return [finding.code for finding in recording.findings]


def test_a_plain_file_gives_its_samples_and_no_finding(opened):
    recording = opened()
    assert holds(recording)
    assert (recording.format, recording.duration_s, recording.findings) == ("EDF", 10, ())
    assert samples(recording).dtype == np.float32


def test_headers_survive_json(opened):
    (header,) = opened().channels
    assert ChannelHeader(**json.loads(json.dumps(asdict(header)))) == header


def test_bdf_is_told_by_content_whatever_its_suffix(opened):
    recording = opened([Trace("C3", WAVE, digital=(-(2**23), 2**23 - 1))], bdf=True)
    assert recording.format == "BDF"
    np.testing.assert_allclose(samples(recording), WAVE, atol=5e-5)


def test_24_bit_samples_under_an_edf_header_are_refused(opened):
    with pytest.raises(InputError, match="24-bit"):
        opened(bdf=True, version=0)


@pytest.mark.parametrize(
    ("count", "record_s", "rate_hz"), [(512, 2, 256), (100, 0.3, 1000 / 3), (100, "0,5", 200)]
)
def test_the_rate_is_samples_over_record_length(opened, count, record_s, rate_hz):
    recording = opened([Trace("C3", noise(10, count))], 10, record_s)
    assert recording.channels[0].rate_hz == rate_hz
    assert recording.read(0)[0].end_s == pytest.approx(recording.duration_s, abs=1e-12)


@pytest.mark.parametrize("other_rate_hz", [1, 500, 20_000])
def test_each_channel_keeps_its_own_rate(opened, other_rate_hz):
    other = noise(10, other_rate_hz, seed=1)
    recording = opened([Trace("ECG", other), Trace("C3", WAVE)])
    assert [header.rate_hz for header in recording.channels] == [other_rate_hz, 100]
    assert holds(recording, other, 0) and holds(recording, WAVE, 1)


@pytest.mark.parametrize("records", [1, 3001])
def test_a_channel_longer_than_the_buffer_is_read_whole(opened, records):
    long = noise(3001)
    assert holds(opened([Trace("C4", -long), Trace("C3", long)], records), long, 1)


@pytest.mark.parametrize(
    "trace",
    [
        Trace("C3", WAVE, physical=(500, -500)),
        Trace("C3", WAVE, physical=(-100, 900), digital=(-32768, 32767)),
        Trace("C3", WAVE, written={"physical_min": "-500,0", "physical_max": "5,0E+02"}),
        Trace("C3", WAVE, written={"digital_max": "32767.0", "samples": b"100\0\0\0\0\0"}),
    ],
    ids=["inverted", "off centre", "decimal comma", "odd integers"],
)
def test_any_way_of_writing_the_range_gives_the_same_values(opened, trace):
    assert holds(opened([trace]))


@pytest.mark.parametrize(
    "written", [{"physical_max": -500}, {"digital_min": 32767}, {"physical_min": "n/a"}]
)
def test_a_broken_range_spoils_only_its_own_channel(opened, written):
    recording = opened([Trace("C4", WAVE, written=written), Trace("C3", WAVE)])
    assert [bool(header.problem) for header in recording.channels] == [True, False]
    assert holds(recording, index=1)


@pytest.mark.parametrize("declared", [-1, 0, 7, 99_999_999, ""])
def test_the_records_that_are_there_count_not_those_declared(opened, declared):
    recording = opened(declared_records=declared)
    assert holds(recording) and codes(recording) == ["record_count_mismatch"]


def test_a_truncated_file_keeps_whole_records_and_gives_both_lengths(tmp_path):
    path = tmp_path / "cut.edf"
    path.write_bytes(edf_bytes([Trace("C3", WAVE)], 10)[:-450])
    recording = open_recording(path)
    assert holds(recording, WAVE[:700])
    assert "(10 s)" in recording.findings[0].message and "(7 s)" in recording.findings[0].message


def test_a_file_cut_after_opening_is_an_error(opened):
    recording = opened()
    recording.path.write_bytes(recording.path.read_bytes()[:-300])
    with pytest.raises(InputError, match="became shorter"):
        recording.read(0)


def test_a_padded_header_is_skipped_and_a_wrong_header_size_ignored(tmp_path, opened):
    raw = edf_bytes([Trace("C3", WAVE)], 10, header_size=600)
    (tmp_path / "padded.edf").write_bytes(raw[:512] + b" " * 88 + raw[512:])
    assert holds(open_recording(tmp_path / "padded.edf"))
    assert holds(opened(header_size=600)) and holds(opened(header_size=256))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ({}, datetime(2021, 3, 2, 23, 5, 9)),
        ({"time": "23:59:30"}, datetime(2021, 3, 2, 23, 59, 30)),
        ({"date": "24.04.89"}, datetime(1989, 4, 24, 23, 5, 9)),
        ({"recording": "Startdate 02-MAR-1979 X"}, datetime(1979, 3, 2, 23, 5, 9)),
        ({"recording": "Startdate 2021/03 X"}, datetime(2021, 3, 2, 23, 5, 9)),
        ({"time": "00.00.00"}, datetime(2021, 3, 2)),
        ({"time": "25.61.00"}, None),
        ({"date": "00.00.00"}, None),
    ],
)
def test_the_start_is_read_or_unknown_but_never_guessed(opened, written, expected):
    recording = opened(**written)
    assert recording.start_time == expected
    assert codes(recording) == ([] if expected else ["unknown_start_time"])


@pytest.mark.parametrize("reserved", ["EDF+D", "EDF+C"])
def test_gaps_keep_their_time_even_if_the_header_denies_them(opened, reserved):
    onsets_s = [*range(5), *range(15, 20)]
    texts = stamps(onsets_s, {7: b"+17\x152\x14Arousal\x14\0"})
    recording = opened(annotations=texts, reserved=reserved)
    assert recording.recorded == Intervals([0, 15], [5, 20])
    assert [(piece.onset_s, piece.end_s) for piece in recording.read(0)] == [(0, 5), (15, 20)]
    assert recording.annotations() == [Annotation("Arousal", 17, 2)]
    assert holds(recording) and codes(recording) == ["recording_gaps"]


def test_a_gap_may_be_a_fraction_of_a_record(opened):
    recording = opened(annotations=stamps([0, 1, *np.arange(2.5, 10)]), reserved="EDF+D")
    assert [piece.onset_s for piece in recording.read(0)] == [0, 2.5]


def test_rounded_time_stamps_are_not_gaps(opened):
    texts = stamps([round(record * 0.33333, 3) for record in range(10)])
    assert len(opened(None, 10, 0.33333, annotations=texts, reserved="EDF+D").recorded) == 1


def test_stamps_that_drift_from_the_rate_are_reported(opened):
    texts = stamps([round(record * 1.001, 3) for record in range(1000)])
    assert codes(opened(None, 1000, annotations=texts)) == ["clock_drift"]


@pytest.mark.parametrize("texts", [stamps([0] * 10), [*stamps(range(9)), b""]])
def test_bad_stamps_stop_only_a_file_that_declares_gaps(opened, texts):
    assert codes(opened(annotations=texts)) == ["bad_record_times"]
    with pytest.raises(InputError, match="may have gaps"):
        opened(annotations=texts, reserved="EDF+D")


@pytest.mark.parametrize(("first_s", "found"), [(0.25, []), (60, ["late_first_record"])])
def test_time_counts_from_the_first_sample(opened, first_s, found):
    texts = stamps(first_s + np.arange(10), {0: b"+65\x14Snore\x14\0"})
    recording = opened(annotations=texts)
    assert (recording.start_time - datetime(2021, 3, 2, 23, 5, 9)).total_seconds() == first_s
    assert recording.annotations()[0].onset_s == 65 - first_s
    assert (recording.duration_s, codes(recording)) == (10, found)


@pytest.mark.parametrize("stamp", [b"", b"+0\x14\x14\0", b"+360\x14\x14\0"])
def test_a_file_of_annotations_keeps_its_first_onset(opened, stamp):
    recording = opened([], 1, 0, annotations=[stamp + b"+360\x1530\x14Sleep stage 2\x14\0"])
    assert recording.annotations() == [Annotation("Sleep stage 2", 360, 30)]
    assert (recording.channels, recording.duration_s) == ((), 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("\0+1\x14Éveil\x14".encode("cp1252"), [Annotation("Éveil", 1)]),
        ("\0+1,5\x150,5\x14Éveil\x14".encode(), [Annotation("Éveil", 1.5, 0.5)]),
        (b"\0+1\x14a\x14b@@EEG C3\x14", [Annotation("a", 1), Annotation("b", 1, 0, "EEG C3")]),
        (b"Start\x14", [Annotation("Start", 0)]),
        (b"+2\x1530\x14Stage W\x14", [Annotation("Stage W", 2, 30)]),
        (b"\0-3\x14Before\x14", [Annotation("Before", -3)]),
    ],
)
def test_annotations_are_read_as_exporters_write_them(opened, text, expected):
    assert opened(None, 1, annotations=[b"+0\x14\x14" + text]).annotations() == expected


def test_an_annotation_without_a_time_is_reported(opened):
    texts = stamps([0], {0: b"+x\x14Lost\x14\0+1\x14Kept\x14\0"})
    recording = opened(None, 1, annotations=texts)
    assert recording.annotations() == recording.annotations() == [Annotation("Kept", 1)]
    assert codes(recording) == ["bad_annotations"]
    with pytest.raises(InputError, match="cannot be read"):
        opened([], 1, 0, annotations=texts).annotations()


def test_the_patients_name_and_birth_date_are_not_returned(opened):
    events = b"+1\x14Patient: Surname, Given 02.08.1951\x14Sleep stage 2\x14\0"
    recording = opened(
        patient="P-1 F 02-AUG-1951 Given_Surname", annotations=stamps(range(10), {0: events})
    )
    assert [event.label for event in recording.annotations()] == ["Patient: X X", "Sleep stage 2"]
    assert "Surname" not in repr(vars(recording))


def test_a_message_does_not_quote_a_damaged_field(opened):
    with pytest.raises(InputError, match="record duration") as error:
        opened(duration="Surname")
    assert "Surname" not in str(error.value)


@pytest.mark.parametrize(
    ("traces", "written", "cause"),
    [
        (None, {"signals": 9999}, "4,096 channels"),
        (None, {"signals": 4000}, "ends inside"),
        (None, {"duration": 99_999_999}, "31 days"),
        (None, {"duration": "1e-9"}, "samples a second"),
        (None, {"duration": 0}, "positive"),
        (None, {"annotations": stamps([*range(9), 10**9]), "reserved": "EDF+D"}, "31 days"),
        ([Trace("C3", WAVE, written={"samples": 99_999_999})], {"duration": 999}, "no whole"),
    ],
)
def test_an_outsize_claim_is_refused_without_allocating(opened, traces, written, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            opened(traces, **written)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_number_of_channels(opened):
    def peak_bytes(channels):
        recording = opened([Trace(f"E{n}", noise(300, 256)) for n in range(channels)], 300)
        tracemalloc.start()
        try:
            recording.read(3)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(64) <= 1.05 * peak_bytes(6) < 2e6


def test_headers_are_read_without_the_heavy_libraries(opened):
    script = (
        "import sys, sleeplake.ingest.channels, sleeplake.ingest.signals as s;"
        "s.open_recording(sys.argv[1]).annotations();"
        "print({'scipy', 'mne', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(opened().path)]
    assert subprocess.check_output(command, text=True).strip() == "set()"


@pytest.mark.parametrize("level_uv", [0, -500])
def test_samples_under_an_unsigned_range_are_read_the_way_that_does_not_wrap(tmp_path, level_uv):
    """Around -500 µV the counts are signed ones near 0, whatever the header claims."""
    values = sine(2, 3) + level_uv
    claim = {"physical_min": -500, "digital_min": 0}
    trace = Trace("C3", values, physical=(-1500, 500), digital=(-65535, 65535), written=claim)
    (piece,) = open_recording(write(tmp_path / "a.edf", [trace], 2)).read(0)
    np.testing.assert_allclose(piece.samples, values, atol=0.02)


@pytest.mark.parametrize(
    "patient", ["7 M 17-MAR-1961 Quixote Zanzibar", "Zanzibar, Quixote 17.03.1961"]
)
def test_a_loosely_written_name_and_birth_date_are_not_returned(tmp_path, patient):
    texts = ["Quixote_Zanzibar 17-MAR-1961", "Name: Zanzibar", "19610317", "17/03/61", "Arousal"]
    events = {0: "".join(f"+0\x14{text}\x14\0" for text in texts).encode()}
    path = write(
        tmp_path / "a.edf",
        [Trace("C3", noise(1))],
        1,
        annotations=stamps([0], events),
        patient=patient,
    )
    labels = [event.label for event in open_recording(path).annotations()]
    assert labels == ["X X", "Name: X", "X", "X", "Arousal"]
