"""Say so where `exclude_annotations` leaves out less than its user may think."""

from collections.abc import Iterable, Sequence

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import suggest
from sleeplake.core.findings import Finding
from sleeplake.detectors.context import Context
from sleeplake.detectors.parameters import Parameters


def idle_exclusions(context: Context, params: Parameters, channels: Sequence[str]) -> list[Finding]:
    """The findings of one night and analysis, where `channels` are those analysed."""
    if not params.exclude_annotations:
        return []
    matched = context.annotated(params.exclude_annotations, None)
    if not matched:
        advice = suggest(params.exclude_annotations[0], sorted(_labels(context.annotations)))
        message = f"No scored event matches exclude_annotations, so none was left out. {advice}"
        return [Finding("nothing_excluded", message)]
    if not any(event.duration_s for event in matched):
        message = (
            "The scored events that match exclude_annotations have no duration, so no time was "
            "left out. Give them one in the scoring."
        )
        return [Finding("nothing_excluded", message)]
    return _on_other_channels(matched, context, params, channels)


def _on_other_channels(
    matched: Sequence[Annotation], context: Context, params: Parameters, channels: Sequence[str]
) -> list[Finding]:
    """Scoring programs attach an arousal to one EEG channel, and an apnoea to the airflow."""
    labels = _labels(matched)
    passed_over = {
        channel: missed
        for channel in channels
        if (missed := labels - _labels(context.excluded_annotations(channel, params)))
    }
    if not passed_over:
        return []
    quoted = ", ".join(f'"{label}"' for label in sorted(set().union(*passed_over.values())))
    message = (
        f"Events labelled {quoted} were not left out of {', '.join(passed_over)}, because they are "
        "marked on other channels. Set exclude_across_channels = true to leave them out of all."
    )
    return [Finding("excluded_on_other_channels", message)]


def _labels(events: Iterable[Annotation]) -> set[str]:
    return {event.label for event in events}
