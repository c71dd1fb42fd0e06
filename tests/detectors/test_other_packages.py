"""Detectors of other packages: what they are given, and what they cannot get away with."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import Field, create_model

import sleeplake
from sleeplake.extend import (
    AnalysisName,
    ChannelRole,
    Column,
    Detection,
    Detector,
    DetectorTrace,
    Line,
    Needs,
    Parameters,
    Table,
    array_function,
)
from support import packages
from support.cohorts import FAST, SO, STAGES, add_night, column, run, small_cohort

BLIPS = Table.of_events("lab_blips", "Blips.", Column("size", "DOUBLE", "Its size."))
LEVELS = Table.of_results("lab_levels", "Levels.", Column("band", "VARCHAR", "Band."), key="band")
ONE = {"onset_s": [70.0], "duration_s": [2.0]}
OWN = '[analyses.own]\ndetector = "lab_test"\n'


def giving(found, tables=(BLIPS, LEVELS), result=None, **declared):
    def detect(signal, context, params):
        rows = found(signal, context, params) if callable(found) else found
        return Detection(rows, context.blocks(signal, params), result or {})

    usual = {"version": 1, "parameters": Parameters, "tables": tables, "detect": detect}
    return Detector(**usual | declared)


@pytest.fixture
def offer(monkeypatch, tmp_path):
    yield lambda detector, **names: packages.offer(monkeypatch, tmp_path, detector, **names)
    packages.forget()


@pytest.fixture
def study(tmp_path):
    return small_cohort(tmp_path / "study", ["a"], FAST + OWN)


@pytest.mark.parametrize(
    ("found", "cause"),
    [
        ({"epochs": {"epoch": [0]}}, 'writes "epochs", which is not among its `tables`'),
        ({"spindles": ONE}, 'writes "spindles"'),
        ({"lab_blips": {**ONE, "sise": [1.0]}}, 'no column "sise". Did you mean "size"'),
        ({"lab_blips": {**ONE, "size": ["big"]}}, '"size" do not fit its type'),
        ({"lab_blips": {**ONE, "stage": ["R"]}}, 'gives "stage"'),
        ({"lab_blips": {"onset_s": [70.0]}}, "needs duration_s"),
        ({"lab_blips": {**ONE, "onset_s": [np.nan]}}, "needs onset_s"),
        ({"lab_blips": {"onset_s": [80, 70], "duration_s": [1, 1]}}, "not in the order"),
        ({"lab_blips": {**ONE, "onset_s": [7000]}}, "7000 s lies outside the coverage"),
        ({"lab_levels": {"band": ["a", "a"]}}, "several rows for one band"),
        ({"lab_blips": {**ONE, "channel": ["C4"]}}, 'gives "channel"'),
        ({"lab_blips": {**ONE, "duration_s": [2000.0]}}, "where nothing was recorded"),
        ({"lab_blips": {**ONE, "size": np.ones((1, 2))}}, 'rows of "lab_blips" cannot be read'),
        ({"lab_blips": {"event_id": [1, 0], "onset_s": [70, 80], "duration_s": [1, 1]}}, "order"),
        (lambda signal, *_: signal.pieces[0].samples.fill(0), "read-only"),
        (lambda _, context, __: context.events("fast", None), "without naming it"),
        (lambda *_: 1 / 0, "ZeroDivisionError in <lambda>"),
    ],
)
def test_a_broken_promise_fails_that_analysis_alone(offer, study, found, cause):
    offer(giving(found))
    (failure,) = run(study).failures
    assert (failure.analysis, failure.code) == ("own", "detector_failed")
    assert '"lab_test" of lab 1.0' in failure.message and cause in failure.message
    assert column(study, "SELECT DISTINCT analysis FROM results") == ["fast"]
    assert column(study, "SELECT count(*) FROM epochs") == [len(STAGES)]


@pytest.mark.parametrize("result", [{"status": "ok"}, {"level": 1}, {"rate_hz": "fast"}])
def test_a_result_holds_only_the_values_of_its_table(offer, study, result):
    offer(giving({}, result=result))
    assert [(each.analysis, each.code) for each in run(study).failures] == [
        ("own", "detector_failed")
    ]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (["epochs"], 'cannot write the table "epochs"'),
        (["coverage"], 'cannot write the table "coverage"'),
        (["events"], 'cannot write the table "events"'),
        ([Table.of_events("spindles", "Mine.")], "name of a built-in"),
        ([LEVELS, BLIPS], "must be the first"),
    ],
)
def test_tables_that_it_may_not_write_are_refused_before_any_work(offer, study, tables, cause):
    offer(giving({}, tables))
    with pytest.raises(sleeplake.StudyError, match=cause):
        run(study)


def test_a_name_that_is_taken_or_an_object_that_is_no_detector_is_refused(offer, study):
    offer(object())
    with pytest.raises(sleeplake.StudyError, match=r"of lab 1\.0 is not a sleeplake"):
        run(study)
    offer(giving({}), name="spisop_spindles")
    with pytest.raises(sleeplake.StudyError, match=r"sleeplake and lab 1\.0 each have"):
        run(study)


def test_a_new_default_package_or_column_is_computed_again_and_a_new_description_is_not(
    offer, study
):
    def sized(default, table=BLIPS):
        class Sized(Parameters):
            size: float = default

        rows = lambda _, __, params: {"lab_blips": {**ONE, "size": [params.size]}}  # noqa: E731
        return giving(rows, [table], parameters=Sized)

    offer(sized(1))
    assert [run(study).computed, run(study).computed] == [2, 0]
    offer(sized(2))
    assert run(study).computed == 1
    assert column(study, "SELECT DISTINCT size FROM lab_blips") == [2]
    offer(sized(2), version="1.1")
    assert run(study).computed == 1
    offer(sized(2, replace(BLIPS, description="Better words.")), version="1.1")
    assert run(study).computed == 0
    wider = Table.of_events(
        "lab_blips", "", Column("n", "INTEGER", ""), Column("size", "FLOAT", "")
    )
    offer(sized(2, wider), version="1.1")
    assert run(study).computed == 1
    assert column(study, "SELECT DISTINCT size FROM lab_blips", as_of=1) == [1]


def test_its_events_can_be_excluded_and_matched_and_it_can_build_on_ours(offer, tmp_path):
    class After(Parameters):
        of: AnalysisName

    def first_spindle(signal, context, params):
        return {"lab_blips": context.events(params.of, signal.name).select(list(ONE)).slice(0, 1)}

    needs = lambda params: Needs(analyses={params.of: ("spindles",)})  # noqa: E731
    offer(giving(first_spindle, parameters=After, needs=needs))
    analyses = f"""{FAST}{OWN}of = "fast"
        [analyses]
        rest = {{ detector = "spisop_spindles", exclude = "own" }}
        controls = {{ detector = "non_events", of = "own" }}
    """
    study = small_cohort(tmp_path, ["a"], analyses)
    assert not run(study).failures
    counts = "SELECT count(*) FROM events WHERE channel = 'C3' GROUP BY analysis ORDER BY analysis"
    assert column(study, counts) == [1, 18, 1, 17]


def test_rows_may_be_a_filtered_pandas_frame_or_a_list(offer, study):
    frame = pd.DataFrame({"onset_s": [65.0, 70, 75, 80], "duration_s": 1.0}).iloc[[0, 1, 3]]
    offer(giving({"lab_blips": frame, "lab_levels": [{"band": "a"}]}))
    assert not run(study).failures
    assert column(study, "SELECT count(*) FROM lab_blips") == [6]


def test_a_joint_detector_cannot_pass_over_a_channel_nor_be_excluded_from_one(offer, tmp_path):
    def only(name):
        def detect(signals, context, params):
            yield name, Detection({"lab_blips": ONE}, context.blocks(signals["C3"], params))

        return giving({}, detect=None, detect_jointly=detect)

    study = small_cohort(tmp_path, ["a"], f'{OWN}{FAST}exclude = "own"\n{SO}')
    offer(only("C3"))
    assert 'yields nothing for "C4"' in run(study).failures[0].message
    offer(only("mean"))
    assert "exclude_across_channels" in run(study).failures[0].message
    study.write_text(
        study.read_text().replace('"own"\n', '"own"\nexclude_across_channels = true\n')
    )
    assert not run(study).failures
    assert column(study, "SELECT duration_s FROM lost_time") == [2, 2]


@pytest.mark.parametrize(
    ("kind", "default", "cause"),
    [
        (float, Field(1.0, exclude=True), "would go unseen"),
        (frozenset[str], frozenset(), "Make it a tuple"),
        (tuple[ChannelRole, ...], (), "several roles"),
    ],
)
def test_parameters_that_could_not_be_keyed_or_read_are_refused(kind, default, cause):
    with pytest.raises(sleeplake.DetectorError, match=cause):
        giving({}, parameters=create_model("Odd", __base__=Parameters, odd=(kind, default)))


@pytest.mark.parametrize("name", ["artifact", "kind", "lab_blips"])
def test_a_studys_query_may_have_the_name_of_a_part_of_the_events_view(offer, study, name):
    offer(giving({"lab_blips": ONE}))
    (study.parent / "queries").mkdir()
    (study.parent / "queries" / f"{name}.v1.sql").write_text("SELECT max(n) FROM event_summary()")
    study.write_text(f'queries = "queries"\n{study.read_text()}')
    assert not run(study).failures
    assert sleeplake.connect(study).report(name).item() == 18


def test_its_trace_is_drawn(offer, study):
    def trace(signal, excerpt, params):
        pieces = signal.cut(excerpt.blocks)
        return DetectorTrace(Line.joined((p.times_s, p.samples * 0 + 7) for p in pieces))

    offer(giving({"lab_blips": ONE}, result={"threshold_uv": 9}, trace=trace))
    run(study)
    figure = sleeplake.plot.time_range(sleeplake.connect(study), start_s=60, analyses="own")
    drawn = {line.get_label(): line.get_ydata()[0] for axes in figure.axes for line in axes.lines}
    assert (drawn["filtered"], drawn["threshold 9 µV"]) == (7, 9)


class Blinks(Parameters):
    eog_left: ChannelRole = "LOC"
    eog_right: ChannelRole | None = None


def eye_size(signal, context, params):
    (piece,) = context.roles["eog_left"].pieces
    return {"lab_blips": {**ONE, "size": [round(float(piece.samples.std()))]}}


def test_a_role_is_filled_by_an_auxiliary_channel_that_is_not_analysed(offer, tmp_path):
    offer(giving(eye_size, parameters=Blinks))
    study = small_cohort(tmp_path, ["without"], f'[auxiliary]\nLOC = "E1"\n{FAST}{OWN}')
    add_night(tmp_path, "with", channels=("C3", "C4", "E1", "E2"))
    assert not run(study).failures
    lake = sleeplake.connect(study)
    channels = (
        "SELECT channel, kind, auxiliary FROM channels WHERE recording_id = 'with' ORDER BY 1"
    )
    assert lake.sql(channels).rows() == [
        ("C3", "EEG", False),
        ("C4", "EEG", False),
        ("LOC", "EOG", True),
    ]
    statuses = "SELECT DISTINCT recording_id, analysis, status FROM results ORDER BY ALL"
    assert lake.sql(statuses).rows() == [
        ("with", "fast", "ok"),
        ("with", "own", "ok"),
        ("without", "fast", "ok"),
        ("without", "own", "missing"),
    ]
    assert column(study, "SELECT DISTINCT channel FROM results ORDER BY 1") == ["C3", "C4"]
    assert column(study, "SELECT recording_id FROM findings WHERE code = 'role_missing'") == [
        "without"
    ]

    study.write_text(study.read_text().replace('"E1"', '"E2"'))
    redone = {(each.recording_id, each.analysis) for each in run(study).work}
    assert {pair for pair in redone if pair[1][0] != "@"} == {("with", "own")}


def test_a_role_must_be_a_channel_of_the_study_and_an_auxiliary_one_is_not_analysed(
    offer, tmp_path
):
    offer(giving(eye_size, parameters=Blinks))
    study = small_cohort(tmp_path, ["a"], f'[channels]\nC3 = "C3"\n{OWN}')
    with pytest.raises(sleeplake.StudyError, match=r'eog_left is "LOC", which is under neither'):
        run(study)
    study.write_text(f'{study.read_text()}channels = "LOC"\n[auxiliary]\nLOC = "C4"\n')
    with pytest.raises(sleeplake.StudyError, match="never analysed"):
        run(study)


def test_on_an_array_a_role_takes_its_unusable_time_from_the_coverage(offer):
    offer(giving(eye_size, parameters=Blinks))
    samples = np.random.default_rng(0).normal(0, [[20], [50]], (2, 12_000))
    samples[1, :1000] = np.nan
    with pytest.warns(UserWarning, match="LOC"):
        found = array_function("lab_test")(samples, 100, ["N2"] * 4, channel_names=["C3", "LOC"])
    assert found.events["channel"].to_list() == ["C3"]
    assert found.events["size"].item() == pytest.approx(50, rel=0.1)
    assert found.coverage["duration_s"].sum() == pytest.approx(110, abs=0.02)
