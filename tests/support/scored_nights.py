"""Rows of scored and analysed nights, for testing reports without a signal."""

import json
from collections import defaultdict

import numpy as np
import pyarrow as pa

from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.contract import Detection
from sleeplake.sql.arguments import bind_call
from sleeplake.sql.library import built_in
from support.bursts import stamped
from support.tables import database


def expand(stages):
    """Labels from a text such as "W N2:3 R", in which N2:3 is three epochs."""
    runs = (word.partition(":") for word in stages.split())
    return [label for label, _, count in runs for _ in range(int(count or 1))]


def random_stages(rng):
    """Runs of any stage, many of them near the limits of the cycle rules."""
    labels = rng.choice(["W", "N1", "N2", "N2", "N3", "R", "R", "MT", "?"], rng.integers(1, 25))
    return " ".join(f"{label}:{rng.choice([1, 2, 9, 10, 29, 30, 70])}" for label in labels)


class Cohort:
    def __init__(self):
        self.rows = defaultdict(list)
        self.hypnograms = {}

    def night(self, name, stages, epoch_s=30.0, onset_s=0.0, flagged=(), **recording):
        labels = expand(stages)
        flags = np.isin(np.arange(len(labels)), flagged)
        hypnogram = Hypnogram.regular(labels, epoch_s, onset_s=onset_s, flagged=flags)
        self.hypnograms[name] = hypnogram
        defaults = {"epoch_s": float(epoch_s), "duration_s": float(onset_s + epoch_s * len(labels))}
        self.rows["recordings"].append({"recording_id": name, **defaults, **recording})
        epochs = {
            "epoch": np.arange(len(labels)),
            "onset_s": hypnogram.onsets_s,
            "duration_s": hypnogram.durations_s,
            "stage": hypnogram.stages,
            "rk_stage": hypnogram.rk_stages,
            "artifact": flags,
        }
        self._add("epochs", pa.table(epochs), recording_id=name)
        return self

    def analysis(self, name, table, stages=("N2", "N3")):
        parameters = json.dumps({"stages": stages})
        self.rows["analyses"].append(
            {"analysis": name, "main_table": table, "parameters": parameters}
        )
        return self

    def result(self, night, analysis, channel="C3", *, without=None, status="ok", **tables):
        """The analysis's stages are covered, less `without`. Tables are given as columns."""
        hypnogram = self.hypnograms[night]
        (row,) = (row for row in self.rows["analyses"] if row["analysis"] == analysis)
        staged = hypnogram.spans(json.loads(row["parameters"])["stages"])
        recorded = Intervals(0, hypnogram.ends_s[-1:] if len(hypnogram) else 0)
        coverage = (staged & recorded) - (without or Intervals()) if status == "ok" else Intervals()
        found = {name: pa.table(columns) for name, columns in tables.items()}
        keys = {"recording_id": night, "analysis": analysis, "channel": channel}
        self.rows["results"].append({**keys, "status": status})
        for name, rows in stamped(Detection(found, coverage), hypnogram).tables.items():
            self._add(name, rows, **keys)
        return self

    def open(self):
        return Reports(database(**self.rows))

    def _add(self, name, rows, **keys):
        self.rows[name] += [{**keys, **row} for row in rows.to_pylist()]


class Reports:
    def __init__(self, connection):
        self.connection = connection

    def __call__(self, name, /, **arguments):
        """A report as a Polars frame, called as `Lake.report` calls it."""
        sql, values = bind_call(built_in().find(name), arguments)
        return self.connection.sql(sql, params=values).pl()
