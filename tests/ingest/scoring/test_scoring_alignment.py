"""Where the stages lie on the signal: late starts, lengths, gaps, clocks and dates."""

import time
from datetime import datetime, timedelta

import pytest

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.intervals import Intervals
from support.scorings import START, TEXTS, codes, load, write, write_annotations


def clock_rows(first, spelling, count=4, step_s=30):
    times = (first + timedelta(seconds=step_s * n) for n in range(count))
    return ["Start Time\tEvent\tDuration", *(f"{at:{spelling}}\tN2\t{step_s}" for at in times)]


@pytest.mark.parametrize("first_s", [300, 360])
def test_scoring_that_starts_late_keeps_its_onsets(first_s):
    scoring = load(None, 1200, embedded=[Annotation("Sleep stage N2", first_s, 1200 - first_s)])
    assert scoring.hypnogram.stage_at([0, first_s - 1, first_s]).tolist() == ["?", "?", "N2"]
    assert (scoring.format, codes(scoring)) == ("embedded", ["scoring_starts_late"])


def test_offset_moves_stages_and_their_events_but_not_the_signals(tmp_path):
    path = write(tmp_path, TEXTS["profusion_xml"][1])
    scoring = load(path, 4200, embedded=[Annotation("Door", 7)], scoring_offset_s=3600)
    assert scoring.hypnogram.onsets_s[0] == 3600
    assert [event.onset_s for event in scoring.annotations] == [7, 3912]


def test_short_list_is_not_extended(tmp_path):
    scoring = load(write(tmp_path, *["N2"] * 60), 3600)
    assert scoring.hypnogram.stage_at([1799, 1800]).tolist() == ["N2", "?"]
    assert codes(scoring) == ["scoring_shorter"]


@pytest.mark.parametrize(("count", "code"), [(59, "scoring_shorter"), (190, "scoring_longer")])
def test_mismatch_beyond_the_tolerance_is_refused_until_that_is_raised(tmp_path, count, code):
    path = write(tmp_path, *["N2"] * count)
    with pytest.raises(InputError, match=r"more than the 1800 s allowed.*scoring_tolerance_s"):
        load(path, 3600)
    scoring = load(path, 3600, scoring_tolerance_s=3600)
    assert (len(scoring.hypnogram), codes(scoring)) == (count, [code])


def test_list_that_fits_another_epoch_length_asks_for_it(tmp_path):
    path = write(tmp_path, *["N2"] * 180)
    with pytest.raises(InputError, match="fit it as epochs of 20 s"):
        load(path, 3600)
    assert codes(load(path, 3600, epoch_s=30)) == ["scoring_longer"]


def test_piece_cut_from_the_signal_is_flagged(tmp_path):
    (finding,) = load(write(tmp_path, *["N2"] * 120), 3600 - 47).findings
    assert (finding.code, finding.severity) == ("scoring_longer", "warning")
    assert "47 s" in finding.message


def test_timed_scoring_may_cover_only_the_night_of_a_long_signal(tmp_path):
    path = write(tmp_path, "onset,duration,stage", "20000,30000,N2")
    assert codes(load(path, 80_000)) == ["scoring_starts_late", "scoring_shorter"]
    with pytest.raises(InputError, match="starts 20000 s after"):
        load(path, 80_000, scoring_tolerance_s=600)
    with pytest.raises(InputError, match="outside the signal"):
        load(path, 10_000, scoring_tolerance_s=1e6)


def test_epoch_that_straddles_the_first_sample_is_cut(tmp_path):
    scoring = load(write(tmp_path, *clock_rows(START - timedelta(seconds=42), "%X")), 78)
    assert scoring.hypnogram.onsets_s.tolist() == [0, 18, 48]
    assert scoring.hypnogram.durations_s.tolist() == [18, 30, 30]
    assert codes(scoring) == ["scoring_starts_early"]


def test_list_runs_through_gaps_or_skips_them_as_its_length_shows(tmp_path):
    signal = {"duration_s": 270, "recorded": Intervals([0, 180], [60, 270])}
    through = load(write(tmp_path, *["N2"] * 8, "R"), **signal)
    skipping = load(write(tmp_path, *["N2"] * 4, "R"), **signal)
    assert through.hypnogram.spans(["R"]) == skipping.hypnogram.spans(["R"]) == Intervals(240, 270)
    assert "scoring_skips_gaps" in codes(skipping)
    with pytest.raises(InputError, match="gaps"):
        load(write(tmp_path, *["N2"] * 4), **signal)
    assert len(load(write(tmp_path, *["N2"] * 4), **signal, scoring_start_s=0).hypnogram) == 4


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be changed on this system")
@pytest.mark.parametrize("zone", ["UTC0", "CET-1CEST,M3.5.0,M10.5.0/3", "NPT-5:45"])
@pytest.mark.parametrize("spelling", ["%X", "%d.%m.%Y %X"])
def test_clock_passes_midnight_in_any_time_zone(tmp_path, monkeypatch, zone, spelling):
    start = datetime(2024, 3, 30, 23, 5, 9)  # summer time begins that night in Europe
    path = write(tmp_path, *clock_rows(start + timedelta(seconds=60), spelling, count=600))
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        onsets_s = load(path, 18_060, start).hypnogram.onsets_s.tolist()
    time.tzset()
    assert onsets_s == list(range(60, 18_060, 30))


@pytest.mark.parametrize("start", [datetime(2024, 2, 1, 23, 58), datetime(2024, 3, 4, 12, 10)])
@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %X",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H.%M.%S",
        "%Y-%m-%dT%X.%f",
        "%d-%b-%Y %X",
        "%b %d, %Y %I:%M:%S %p",
        "%I:%M:%S %p",
    ],
)
def test_dates_in_any_order_and_either_clock(tmp_path, start, spelling):
    path = write(tmp_path, *clock_rows(start + timedelta(seconds=60), spelling))
    assert load(path, 180, start).hypnogram.onsets_s.tolist() == [60, 90, 120, 150]


def test_scoring_may_start_after_a_midnight_that_the_signal_passed(tmp_path):
    path = write(tmp_path, *clock_rows(START + timedelta(minutes=10), "%r"))
    assert load(path, 720).hypnogram.onsets_s[0] == 600


def test_events_listed_after_a_long_night_of_stages_keep_their_day(tmp_path):
    rows = [*clock_rows(START, "%X", count=15, step_s=3600), "23:56:00\tArousal\t3"]
    assert load(write(tmp_path, *rows), 54_000).annotations[0].onset_s == 60


def test_offsets_in_the_file_bridge_a_change_to_summer_time(tmp_path):
    rows = ["time,stage", "2024-03-31T01:59:30+01:00,W", "2024-03-31T03:00:00+02:00,W"]
    scoring = load(write(tmp_path, *rows), 60, datetime(2024, 3, 31, 1, 59, 30))
    assert (scoring.hypnogram.onsets_s.tolist(), codes(scoring)) == ([0, 30], ["scoring_time_zone"])


@pytest.mark.parametrize("start", [None, datetime(1985, 1, 1)])
@pytest.mark.parametrize("name", ["remlogic", "domino", "noxturnal"])
def test_clock_times_are_refused_if_the_signals_start_is_unknown(tmp_path, name, start):
    path = write(tmp_path, TEXTS[name][1])
    with pytest.raises(InputError, match=r"start time is unknown.*scoring_start_s"):
        load(path, start=start)
    assert load(path, 645, start, scoring_start_s=45).hypnogram.onsets_s[0] == 45


def test_scoring_of_another_day_is_refused_unless_a_date_is_anonymised(tmp_path):
    path = write(tmp_path, TEXTS["domino"][1])
    with pytest.raises(InputError, match=r"dated 1 day\(s\) after the signal"):
        load(path, start=START - timedelta(days=1))
    assert not load(path, start=START - timedelta(days=1), ignore_scoring_date=True).findings
    assert codes(load(path, start=datetime(1985, 1, 1, 23, 55))) == ["scoring_date_ignored"]


def test_second_night_of_a_signal_needs_a_date(tmp_path):
    first = START + timedelta(days=1)
    with pytest.raises(InputError, match="more than one day"):
        load(write(tmp_path, *clock_rows(first, "%X")), 100_000)
    assert (
        load(write(tmp_path, *clock_rows(first, "%F %X")), 100_000).hypnogram.onsets_s[0] == 86_400
    )


def test_times_that_could_be_clock_or_elapsed_need_a_title_that_says(tmp_path):
    rows = ["00:02:00,W", "00:02:30,W"]
    with pytest.raises(InputError, match="clock times or time since the start"):
        load(write(tmp_path, "time,stage", *rows))
    assert load(write(tmp_path, "clock time,stage", *rows)).hypnogram.onsets_s[0] == 420
    assert load(write(tmp_path, "elapsed time,stage", *rows)).hypnogram.onsets_s[0] == 120


@pytest.mark.parametrize(
    ("start", "first_s", "code"),
    [
        (START + timedelta(minutes=6), 420, "scoring_start_differs"),
        (START - timedelta(seconds=45), 15, "scoring_start_differs"),
        (datetime(1985, 1, 1, 23, 56), 120, "scoring_date_ignored"),
        (datetime(1985, 1, 1), 60, "scoring_start_assumed"),
    ],
)
def test_edf_scoring_file_is_moved_by_its_own_start(tmp_path, start, first_s, code):
    events = [(60, 30, "Sleep stage W"), (61, 3, "Arousal")]
    scoring = load(write_annotations(tmp_path / "night.edf", events, start))
    assert (scoring.hypnogram.onsets_s[0], scoring.annotations[0].onset_s) == (first_s, first_s + 1)
    assert code in codes(scoring)


def test_nsrr_scoring_of_a_signal_with_another_start_is_flagged(tmp_path):
    scoring = load(write(tmp_path, TEXTS["nsrr_xml"][1]), start=START - timedelta(hours=1))
    assert (scoring.hypnogram.onsets_s[0], codes(scoring)) == (0, ["scoring_start_differs"])


@pytest.mark.parametrize("duration_s", [240, 30_000])
@pytest.mark.parametrize("spelling", ["%X", "%F %X"])
def test_clocks_put_forward_are_refused_by_name(tmp_path, spelling, duration_s):
    start = datetime(2024, 3, 31, 1, 58, 9)
    later = clock_rows(start + timedelta(hours=1, minutes=2), spelling)[1:]
    path = write(tmp_path, *clock_rows(start, spelling), *later)
    with pytest.raises(InputError, match=r"line 6: .* to 03:00:09, as when summer time begins"):
        load(path, duration_s, start)


def test_an_hour_that_is_scored_unknown_or_not_recorded_is_no_change_of_clocks(tmp_path):
    start = datetime(2024, 3, 31, 1, 58)
    before, after = clock_rows(start, "%X"), clock_rows(start.replace(hour=3, minute=0), "%X")[1:]
    scored = load(write(tmp_path, *before, "02:00:00\t?\t3600", *after), 3840, start)
    paused = load(write(tmp_path, *before, *after), 3840, start, Intervals([0, 3720], [120, 3840]))
    assert scored.hypnogram.ends_s[-1] == paused.hypnogram.ends_s[-1] == 3840


def test_scoring_that_its_clock_misplaces_names_both_clocks(tmp_path):
    path = write(tmp_path, *clock_rows(START + timedelta(hours=1), "%X", count=200))
    with pytest.raises(InputError, match="starts at 00:55:00 and the signal's at 23:55:00"):
        load(path, 6000)


@pytest.mark.parametrize("written", [datetime(2025, 6, 5, 14, 3), datetime(2025, 6, 5, 23, 55)])
def test_edf_scoring_of_another_day_is_taken_if_its_length_fits(tmp_path, written):
    events = [(0, 600, "Sleep stage W"), (600, 900, "Sleep stage ?")]
    path = write_annotations(tmp_path / "night.edf", events, written)
    scoring = load(path, 600)
    assert (scoring.hypnogram.onsets_s[0], codes(scoring)) == (0, ["scoring_start_assumed"])
    with pytest.raises(InputError, match="same night"):
        load(path, 700)


def test_edf_scoring_of_a_whole_anonymised_day_fits_only_that_day(tmp_path):
    path = write_annotations(tmp_path / "day.edf", [(0, 86_400, "Sleep stage W")])
    assert load(path, 86_400, datetime(1985, 1, 1, 23, 55)).hypnogram.onsets_s[0] == 0


def test_mnes_annotations_count_from_their_own_origin(tmp_path):
    origin = f"# orig_time : {START - timedelta(seconds=120)}"
    path = write(tmp_path, origin, "# onset, duration, description", "120.0,60.0,N2")
    assert load(path, 60).hypnogram.onsets_s.tolist() == [0, 30]


@pytest.mark.parametrize("label", ["{}", "Comment/{}", "SleepStage{}", "Stage/{}"])
def test_markers_one_sample_long_begin_their_epochs(label):
    stages = ["W", "W", "N2", "R"]
    marks = [Annotation(label.format(stage), 30 * n, 0.005) for n, stage in enumerate(stages)]
    hypnogram = load(None, 120, embedded=marks).hypnogram
    assert (hypnogram.stages.tolist(), hypnogram.ends_s[-1]) == (stages, 120)


def test_isrucs_words_for_the_lights_are_known(tmp_path):
    scoring = load(write(tmp_path, "epoch,stage,events", "1,W,", "2,W,L out", "3,W,L on"), 90)
    assert (scoring.lights_off_s, scoring.lights_on_s) == (30, 60)


def test_json_may_begin_with_an_unscored_epoch_as_python_writes_it(tmp_path):
    scoring = load(write(tmp_path, "[NaN, 2.0]"), 60, stage_codes="aasm")
    assert scoring.hypnogram.stages.tolist() == ["?", "N2"]
