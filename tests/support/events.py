"""Rows of events and all that goes with them, for testing the reports that compare events."""

import json

from sleeplake.sql.arguments import bind_call
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables
from support.tables import database

NIGHT_S = 1200.0
STAGE_SPANS = (("N2", 0.0, 600.0), ("N3", 600.0, NIGHT_S))


def stage_at(time_s):
    return "N2" if time_s < 600 else "N3"


def analysis(table, events, *, stages=("N2", "N3"), channels=("C3",), of=None):
    """`events` are dicts of columns, by default on channel C3 of the recording "a"."""
    parameters = json.dumps({"stages": list(stages), "of": of})
    events = [{"recording_id": "a", "channel": "C3", **event} for event in events]
    for number, event in enumerate(events):
        time_s = event.get("time_s", event.get("onset_s"))
        event.update(event_id=number, stage=stage_at(time_s), epoch=int(time_s // 30))
    return {
        "table": table,
        "events": events,
        "stages": stages,
        "channels": channels,
        "parameters": parameters,
    }


def reports(recordings=("a",), **analyses):
    """A function that runs reports over nights of ten minutes of N2 and ten of N3."""
    rows = {name: [] for name, table in tables().items() if not table.is_view}
    for name, given in analyses.items():
        rows["analyses"].append(
            {"analysis": name, "main_table": given["table"], "parameters": given["parameters"]}
        )
        rows[given["table"]] += [{"analysis": name, **event} for event in given["events"]]
        for recording in recordings:
            for channel in given["channels"]:
                key = {"recording_id": recording, "analysis": name, "channel": channel}
                rows["results"].append({**key, "status": "ok"})
                rows["coverage"] += [
                    {**key, "stage": stage, "onset_s": start, "duration_s": end - start}
                    for stage, start, end in STAGE_SPANS
                    if stage in given["stages"]
                ]
    for recording in recordings:
        night = {"recording_id": recording}
        rows["recordings"].append({**night, "duration_s": NIGHT_S, "epoch_s": 30.0})
        rows["epochs"] += [
            {
                **night,
                "epoch": n,
                "onset_s": 30.0 * n,
                "duration_s": 30.0,
                "stage": stage_at(30 * n),
            }
            for n in range(40)
        ]
    connection = database(**rows)

    def report(name, **arguments):
        sql, values = bind_call(built_in().find(name), arguments)
        return connection.sql(sql, params=values).pl()

    report.connection = connection
    return report
