"""What a detector knows about a night, besides the signal."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import DetectorError, suggest
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.parameters import Parameters


@dataclass(frozen=True)
class Context:
    """The night around a channel. All but the scoring is empty unless `Needs` asks for it."""

    hypnogram: Hypnogram
    annotations: Sequence[Annotation] = ()
    """Scored events. `channel` is one of the study's channels wherever it could be matched."""
    upstream: Mapping[str, Mapping[str, pa.Table]] = field(default_factory=dict)
    """This night's stored rows by analysis, then table. A table of events is also `events`."""
    values: Mapping[str, str | None] = field(default_factory=dict)
    """This night's cells of the manifest columns asked for. Decimal commas are already points."""
    cycles: pa.Table | None = None
    """This night's rows of the `sleep_cycles` report, if asked for."""
    file_events: Sequence[Mapping[str, str]] = ()
    """The rows of the `event_file` for this night, by lower-case column name."""
    study_name: Callable[[str], str | None] = lambda _: None
    """The study's channel that a label, such as one in `file_events`, stands for."""
    refused: Collection[str] = ()
    """For `detect_jointly`: the channels asked for that are missing or rejected in this night."""
    roles: Mapping[str, Signal] = field(default_factory=dict)
    """The signal of each `ChannelRole`, by the parameter's name."""

    def blocks(self, signal: Signal, params: Parameters) -> Intervals:
        """The time to analyse: chosen stages, usable signal (roles too), nothing excluded."""
        spans = self.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
        for each in (signal, *self.roles.values()):
            spans &= each.usable
        return spans - self.excluded(signal.name, params)

    def excluded(self, channel: str, params: Parameters) -> Intervals:
        """The time that `exclude` and `exclude_annotations` take from this channel."""
        marked = self.excluded_annotations(channel, params)
        spans = Intervals([a.onset_s for a in marked], [a.onset_s + a.duration_s for a in marked])
        for analysis in params.exclude:
            if (events := self.events(analysis, _scope(channel, params))) is not None:
                onsets = events["onset_s"].to_numpy()
                spans |= Intervals(onsets, onsets + events["duration_s"].to_numpy())
        return spans

    def excluded_annotations(self, channel: str, params: Parameters) -> list[Annotation]:
        return self.annotated(params.exclude_annotations, _scope(channel, params))

    def annotated(self, patterns: Sequence[str], channel: str | None) -> list[Annotation]:
        """Scored events with a matching label or category, on this channel (None: any) or none."""
        return [
            annotation
            for annotation in self.annotations
            if (channel is None or annotation.channel in (None, channel))
            and matches_any(patterns, annotation.label, annotation.category)
        ]

    def events(self, analysis: str, channel: str | None) -> pa.Table | None:
        """An upstream analysis's events on one channel (None: all); None if it found none."""
        if analysis not in self.upstream:
            raise DetectorError(f'it reads "{analysis}" without naming it in `Needs.analyses`.')
        rows = self.upstream[analysis].get("events")
        if rows is None or channel is None:
            return rows
        return rows.filter(pc.field("channel") == channel)


def _scope(channel: str, params: Parameters) -> str | None:
    return None if params.exclude_across_channels else channel


def matches_any(patterns: Sequence[str], *texts: str | None) -> bool:
    """Whether a text fits a pattern, in any letter case. Only `*` and `?` are wildcards."""
    return any(
        fnmatchcase(text.casefold(), pattern.casefold().replace("[", "[[]"))
        for pattern in patterns
        for text in texts
        if text is not None
    )


def idle_exclusions(context: Context, params: Parameters, channels: Sequence[str]) -> list[Finding]:
    """Say so where `exclude_annotations` takes less from these channels than one may think."""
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
