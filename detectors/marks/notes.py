"""Findings about marks that were left out, or may not be what the user meant."""

from collections import Counter
from collections.abc import Sequence

from sleeplake.core.errors import suggest
from sleeplake.core.findings import Finding
from sleeplake.core.signal import Signal
from sleeplake.detectors.marks.parameters import MarkParameters
from sleeplake.detectors.marks.rows import Mark


def unknown_channels(marks: Sequence[Mark], channels: Sequence[str]) -> list[Finding]:
    counts = Counter(mark.channel for mark in marks)
    return [
        Finding(
            "marks_unknown_channel",
            f'Left out: {count} of the marks, on "{name}", which is not a channel of this '
            f"analysis. `rename_channels` can say which it is. {suggest(name, channels)}",
        )
        for name, count in counts.items()
        if name is not None and name not in channels
    ]


def doubtful_choice(
    marks: Sequence[Mark], offered: Sequence[Mark], params: MarkParameters
) -> list[Finding]:
    labels = sorted({mark.label for mark in offered if mark.label})
    if not marks:
        message = f"There are no marks in {params.file or 'the annotations'}"
        if params.labels and offered:
            message += f" that match `labels`. {suggest(params.labels[0], labels)}"
        return [Finding("no_marks", message if message.endswith((".", "?")) else f"{message}.")]
    taken = sorted({mark.label for mark in marks})
    if params.table != "marks" and params.labels is None and len(taken) > 1:
        message = (
            f"Marks with {len(taken)} different labels were all stored as {params.table}. "
            f"Set `labels` if only some are. {suggest('', taken)}"
        )
        return [Finding("marks_of_several_labels", message)]
    return []


def left_out(marks: Sequence[Mark], kept: int, signal: Signal) -> list[Finding]:
    beyond = int((~signal.recorded.contains([mark.onset_s for mark in marks])).sum())
    findings = []
    if beyond:
        message = (
            f"Left out: {beyond} of {len(marks)} marks, which start where nothing was recorded. "
            "Check that their times are seconds from the recording's first sample."
        )
        findings.append(Finding("marks_outside_recording", message, channel=signal.name))
    if unanalysed := len(marks) - kept - beyond:
        message = (
            f"Left out: {unanalysed} of {len(marks)} marks, which start outside the analysed time: "
            "in other stages, in unusable or excluded signal, or outside `within_labels`."
        )
        findings.append(Finding("marks_outside_analysed_time", message, channel=signal.name))
    return findings


def no_windows(channel: str) -> Finding:
    message = f"Nothing matches `within_labels`, so no time counts as inspected on {channel}."
    return Finding("no_inspected_time", message, channel=channel)


def not_inspected(channel: str) -> Finding:
    message = (
        f"The marks name other channels only, so {channel} counts as not inspected. "
        "If it was, and has no events, list it in `channels`."
    )
    return Finding("channel_not_marked", message, "info", channel)
