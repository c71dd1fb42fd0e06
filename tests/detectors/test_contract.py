"""What every detector in the registry must do, whatever it detects."""

import inspect

import numpy as np
import polars as pl
import pytest

import sleeplake
from sleeplake.api.recordings import FileReader
from sleeplake.core.intervals import Intervals
from sleeplake.detectors.registry import BUILT_IN, find_detector
from sleeplake.ingest.analysis import require_sound_rows
from sleeplake.ingest.study import load_study
from sleeplake.queries.figures.night_data import choose_night
from sleeplake.store.schema import tables
from support import frozen_detectors

pytestmark = pytest.mark.parametrize("detector", BUILT_IN)


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    """Every detector, with several sets of parameters."""
    study = frozen_detectors.ingest(tmp_path_factory.mktemp("contract"))
    return sleeplake.connect(study), load_study(study).analyses


@pytest.fixture
def lake(ingested):
    return ingested[0]


@pytest.fixture
def analyses(ingested, detector):
    own = [each for each in ingested[1].values() if each.detector == detector]
    assert own, "add a case to support/frozen_detectors.py"
    return own


def rows_of(lake, table, analysis):
    return lake.sql(f"FROM {table} WHERE analysis = $name", {"name": analysis.name})


def test_it_writes_its_declared_tables_and_no_others(lake, analyses):
    shared = {"analyses", "results", "coverage", "findings", "events", "lost_time"}
    names = {name for name, table in tables().items() if "analysis" in table.column_names} - shared
    written = {name for name in names for each in analyses if len(rows_of(lake, name, each))}
    assert written == {table.name for each in analyses for table in each.tables}


def test_its_rows_meet_what_is_asked_of_other_packages(lake, analyses):
    checked = 0
    for analysis in analyses:
        coverage = rows_of(lake, "coverage", analysis)
        for table in (table for table in analysis.tables if not table.is_view):
            for (channel,), rows in rows_of(lake, table.name, analysis).group_by("channel"):
                own = coverage.filter(channel=channel)
                spans = Intervals(own["onset_s"], own["onset_s"] + own["duration_s"])
                given = rows.drop("recording_id", "analysis", "channel")
                given = given.drop("stage", "epoch") if table.is_events else given
                require_sound_rows(table, given.to_arrow(), spans)
                checked += len(rows)
    assert checked


def test_its_events_are_stamped_and_seen_by_reports(lake, analyses):
    for analysis in analyses:
        events = rows_of(lake, "events", analysis)
        if not analysis.tables[0].is_events:
            assert events.is_empty()
            continue
        assert len(events) == len(rows_of(lake, analysis.table, analysis))
        assert set(events["kind"]) <= {analysis.table}
        assert not any(events.select("event_id", "onset_s", "stage", "epoch").null_count().row(0))
        assert (
            events["epoch"] == events.select(pl.coalesce("time_s", "onset_s") // 30).to_series()
        ).all()
        counted = events.filter(pl.col("artifact").is_null() | ~pl.col("artifact"))
        summary = lake.report("event_summary", analyses=analysis.name)
        assert summary["n"].sum() == len(counted)


def test_its_figures_can_be_drawn(lake, analyses, detector):
    night, reader = choose_night(lake, None), FileReader(lake)
    for analysis in analyses:
        assert reader.has_trace(analysis.name) == (find_detector(detector).trace is not None)
        events = rows_of(lake, "events", analysis).sort("channel", "onset_s")
        if not reader.has_trace(analysis.name) or analysis.table == "marks" or events.is_empty():
            continue
        channel, onset_s = events.select("channel", "onset_s").row(0)
        line = reader.trace(night, analysis.name, channel, onset_s - 5, onset_s + 5).filtered
        assert (np.diff(line.times_s) > 0).all()
        assert np.isfinite(np.interp(onset_s + 0.2, line.times_s, line.values_uv))
        chosen = {"start_s": onset_s - 5, "analyses": analysis.name, "channel": channel}
        labels = [
            each.get_label()
            for axes in sleeplake.plot.time_range(lake, **chosen).axes
            for each in axes.lines
        ]
        assert "filtered" in labels
        assert sleeplake.plot.waveforms(lake, analysis=analysis.name, channel=channel).axes


def test_it_explains_itself(detector):
    method = find_detector(detector)
    function = sleeplake.extend.array_function(detector)
    shown = inspect.signature(function).parameters
    assert method.sentence.endswith(".")
    for name, field in method.parameters.model_fields.items():
        assert (shown[name].default is inspect.Parameter.empty) == field.is_required()
        assert " ".join(field.description.split()) in " ".join(function.__doc__.split())
