"""Plain tables: their columns, units and epoch lengths."""

import pytest

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring import StageColumnError
from support.scorings import codes, load, write


@pytest.mark.parametrize(
    "table",
    [
        "stage,duration,onset | W,60,0 | N2,30,60",
        "Start (min),End (min),Sleep Stage | 0,1,W | 1,1.5,N2",
        "onset_ms,duration_ms,label | 0,60000,W | 60000,30000,N2",
        "Beginn;Dauer;Ereignis | [ms];[min]; | 0;1;Wach | 60000;0,5;N2",
        "onset duration stage | 0 60 W | 60 30 N2",
        "time,stage | 0,W | 60,N2",
        "stage,duration | W,01:00 | N2,30 s",
        "epoch,stage | 0,W | 1,W | 2,N2 | Total,3",
        "Epoche;Uhrzeit;Schlafstadium | 7;23:55:00;W | 8;23:55:30;W | 9;23:56:00;N2",
        "date,time,stage | 2024-01-31,23:55:00,W | 2024-01-31,23:56:00,N2",
        "czas,stage | 23:55:00,W | 23:55:30,W | 23:56:00,N2",
        "time,stage | 45322.996528,W | 45322.996875,W | 45322.997222,N2",
        "time,stage | 00:00:00,W | 00:00:30,W | 00:01:00,N2",
        ",Stage | 0,W | 1,W | 2,N2",
        "subject,stage | 1,0 | 1,0 | 1,2",
        "# onset, duration, description | 0.0,60.0,W | 60.0,30.0,N2",
        "onset,duration,description | 1970-01-01 00:00:00,60,W | 1970-01-01 00:01:00,30,N2",
        "onset,duration,value,description | 0,60,7,WAKE | 60,30,8,N2",
        "onset,duration,trial_type,value | 0,60,sleep_stage,0 | 60,30,sleep_stage,2",
        "onset,duration,label | 0,60,0 | 60,30,2",
        "onset,duration,trial_type,stage | 0,60,epoch,W | 60,30,epoch,N2",
        "stage,end | W,60 | N2,90",
        "onset,offset,stage | 0,60,W | 60,90,N2",
        "from,to,stage | 0,60,W | 60,90,N2",
        "stage_onset,stage_duration,stage_name | 0,60,W | 60,30,N2",
        "onset,duration,Scoring1,Scoring1_idx | 0,60,W,0 | 60,30,N2,2",
        "epoch,stage,scored at | 1,W,10:00:01 | 2,W,10:00:03 | 3,N2,10:00:04",
        "0,30,Sleep stage W | 30,30,Sleep stage W | 60,30,Sleep stage N2",
        ",0 | 0,W | 1,W | 2,N2",
        "*Duration_sec\t90 | Wake\t60 | N2\t90",
        "1 W | 2 W | 3 N2",
        "0,0 | 30,0 | 60,2",
        "0 60 W | 60 30 N2",
        "23:55:00\tW | 23:55:30\tW | 23:56:00\tN2",
    ],
)
def test_layouts_give_the_same_three_epochs(tmp_path, table):
    scoring = load(write(tmp_path, *table.split(" | ")), 90, stage_codes="aasm")
    assert scoring.format == "table"
    assert scoring.hypnogram.stages.tolist() == ["W", "W", "N2"]
    assert scoring.hypnogram.onsets_s.tolist() == [0, 30, 60]
    assert not scoring.annotations


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("onset,duration,stage | 0,60,W | 30,30,N2", r"line 3: N2 at 30 s overlaps W .*line 2"),
        ("W 30 | N1 90 | N2 120", "needs a header row"),
        ("stage,time | W,90 | N1,120 | N2,600", "where the stages end"),
        ("time,stage | " + " | ".join(f"{30 * n},W" for n in range(1, 21)), "where the stages end"),
        ("epoch,secs_in,stage | " + " | ".join(f"{n},{30 * n + 60},W" for n in range(9)), "unit"),
        ("W 30 | N1 30 | N2 30", "flag from 0 to 9"),
        ("stage,duration | " + " | ".join(f"W,{30 * n}" for n in range(1, 9)), "end times"),
        ("RemLogic | Sleep Stage\tTime\tEvent\tDuration | W\t23:55:10\tAPNEA\t12", "no sleep"),
        ("onset,duration,stage | 0,30,W | 30,30,N22", '"N22" is not a known stage'),
        ("epoch,stage | 1,W | 1,N2", "overlaps"),
        ("onset,duration,stage | 0,-30,W", "ends before it starts"),
        ("onset,duration,stage | 0,1e300,W", "more than 100 days"),
        ("onset,duration,stage | 0,0.5,W | 0.5,0.5,W | 1,0.5,N2", "not seconds"),
        ("onset,duration,stage | ,30,W", 'line 2: "onset" is empty'),
        ("onset,stage | 0,W | 23:55:30,W", "mixes clock times and seconds"),
        ("time,stage | 23:55,W | 23:55,W | 23:56,W | 23:56,W", "no seconds"),
        ("night,epoch,stage | 1,1,W | 1,2,W | 2,3,W | 2,4,W", '2 different values of "night"'),
        ("onset,duration,event | 5,3,Arousal", "no sleep stages"),
        ("tick,stage | " + " | ".join(f"{3000 * n},W" for n in range(2, 12)), "in what unit"),
        (
            "onset,duration,stage | " + " | ".join(f"{30 * n},1,W" for n in range(20)),
            "nearly every",
        ),
    ],
)
def test_table_that_could_be_misread_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, *table.split(" | ")))


def test_two_scorers_need_a_choice(tmp_path):
    path = write(tmp_path, "epoch,Stage A,Stage B", "1,W,N1", "2,N2,N2")
    with pytest.raises(StageColumnError, match="stage_column") as caught:
        load(path, 60)
    assert caught.value.columns == ("Stage A", "Stage B")
    assert load(path, 60, stage_column="stage b").hypnogram.stages.tolist() == ["N1", "N2"]
    with pytest.raises(InputError, match='no column "C" among epoch, Stage A, Stage B'):
        load(path, 60, stage_column="C")


def test_chosen_column_may_have_any_name(tmp_path):
    path = write(tmp_path, "first,second", "0,1", "2,2")
    hypnogram = load(path, 60, stage_column="second", stage_codes="aasm").hypnogram
    assert hypnogram.stages.tolist() == ["N1", "N2"]


def test_rows_of_epochs_may_flag_and_note_events(tmp_path):
    rows = ["epoch,stage,artifact,event", "1,W,no,", "2,W,yes,Lights off", "3,N1,0,"]
    scoring = load(write(tmp_path, *rows), 90)
    assert scoring.hypnogram.flagged.tolist() == [False, True, False]
    assert scoring.lights_off_s == 30


def test_common_events_may_stand_in_the_column_of_stages(tmp_path):
    scoring = load(write(tmp_path, "onset,duration,stage", "0,60,N2", "5,3,Arousal"), 60)
    assert scoring.hypnogram.stages.tolist() == ["N2", "N2"]
    assert [event.label for event in scoring.annotations] == ["Arousal"]


@pytest.mark.parametrize("epoch_s", [4, 10, 20, 30])
@pytest.mark.parametrize("layout", ["runs", "rows", "marks", "list", "stated"])
def test_epochs_of_any_usual_length(tmp_path, layout, epoch_s):
    stages = ["W", "N2", "N2", "R"]
    rows = {
        "runs": [f"0,{epoch_s},W", f"{epoch_s},{2 * epoch_s},N2", f"{3 * epoch_s},{epoch_s},R"],
        "rows": [f"{n * epoch_s},{epoch_s},{stage}" for n, stage in enumerate(stages)],
        "marks": [f"{n * epoch_s},,{stage}" for n, stage in enumerate(stages)],
    }
    if layout in rows:
        scoring = load(write(tmp_path, "onset,duration,stage", *rows[layout]), 4 * epoch_s)
    elif layout == "list":
        scoring = load(write(tmp_path, *stages), 4 * epoch_s, epoch_s=epoch_s)
    else:
        scoring = load(write(tmp_path, f"# 1 value per {epoch_s} seconds", *stages), 4 * epoch_s)
    assert (scoring.hypnogram.stages.tolist(), scoring.hypnogram.epoch_s) == (stages, epoch_s)
    assert scoring.hypnogram.durations_s.tolist() == [epoch_s] * 4
    assert not scoring.findings


def test_epoch_length_that_contradicts_the_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="last 20 s, but the study says epoch_s = 30"):
        load(write(tmp_path, "onset,stage", "0,W", "20,W", "40,N1"), 60, epoch_s=30)


@pytest.mark.parametrize(
    "table",
    ["epoch,stage | 1,W | 2,W | 5,N2", "onset,stage | 0,W | 30,W | 120,N2", "0 60 W | 120 30 N2"],
)
def test_holes_become_unscored_epochs(tmp_path, table):
    scoring = load(write(tmp_path, *table.split(" | ")), 150)
    assert scoring.hypnogram.stages.tolist() == ["W", "W", "?", "?", "N2"]
    assert codes(scoring) == ["scoring_holes"]


def test_rounded_times_and_repeated_rows_make_no_extra_epochs(tmp_path):
    rows = ["onset,duration,stage", "60.01,30,N2", "0,29.99,W", "30,30.02,W", "0,29.99,W"]
    scoring = load(write(tmp_path, *rows), 90)
    assert scoring.hypnogram.stages.tolist() == ["W", "W", "N2"]
    assert codes(scoring) == ["repeated_stages"]


def test_epochs_numbered_from_later_on_count_from_one(tmp_path):
    scoring = load(write(tmp_path, "epoch,stage", "11,W"), 330)
    assert scoring.hypnogram.onsets_s.tolist() == [300]
    assert "epoch_numbering_assumed" in codes(scoring)


@pytest.mark.parametrize(
    "table",
    [
        "epoch,t_start,t_end,stage | 1,60,90,W | 2,90,120,N2",
        "epoch,Recording time,stage | 1,23:56:00,W | 2,23:56:30,N2",
        "Time\tTitle | 23:56:00\tSleep_stage_W | 23:56:30\tSleep_stage_N2",
        "time,stage | 60,W | 90,N2",
    ],
)
def test_times_under_an_unusual_title_place_the_stages(tmp_path, table):
    hypnogram = load(write(tmp_path, *table.split(" | ")), 100).hypnogram
    assert (hypnogram.stages.tolist(), hypnogram.onsets_s.tolist()) == (["W", "N2"], [60, 90])


def test_first_row_is_no_header_because_it_says_stage(tmp_path):
    path = write(tmp_path, "Sleep stage W\t0", "Sleep stage N1\t1", "Sleep stage N2\t0")
    assert load(path, 90).hypnogram.stages.tolist() == ["W", "N1", "N2"]


def test_scorers_under_their_own_names_need_a_choice(tmp_path):
    with pytest.raises(StageColumnError, match="AB, CD"):
        load(write(tmp_path, "epoch,AB,CD", "1,W,N1", "2,N2,N2"), 60)


@pytest.mark.parametrize(
    "table", ["W e:1 | W e:2 | N2 e:3", "W . e:1 | W . e:2 | N2 . e:3", "W 0 ... | N2 60 ..."]
)
def test_lunas_short_rows_are_read(tmp_path, table):
    scoring = load(write(tmp_path, *table.split(" | "), name="night.annot"), 90)
    assert scoring.hypnogram.stages.tolist() == ["W", "W", "N2"]


def test_lunas_last_open_stage_lasts_to_the_end(tmp_path):
    scoring = load(write(tmp_path, "W 0 ...", "N2 60 ...", name="night.annot"), 600)
    assert scoring.hypnogram.ends_s[-1] == 600


@pytest.mark.parametrize(
    ("label", "found"), [("Weckreaktion", []), ("Probuzení č", ["encoding_assumed"])]
)
def test_events_whose_code_page_is_in_doubt_are_reported(tmp_path, label, found):
    text = f"onset,duration,event\n0,30,Éveil\n5,3,{label}\n"
    (tmp_path / "night.csv").write_bytes(text.encode("cp1250"))
    assert codes(load(tmp_path / "night.csv", 30)) == found
