"""What a detector knows about a night, besides the signal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.core.annotations import Annotation
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.parameters import EVENT_TABLES, Parameters


@dataclass(frozen=True)
class Context:
    hypnogram: Hypnogram
    annotations: Sequence[Annotation] = ()
    """Scored events. `channel` is one of the study's channels wherever it could be matched."""
    upstream: Mapping[str, Mapping[str, pa.Table]] = field(default_factory=dict)
    """This night's stored rows by analysis, then table; `coverage` and `results` among them."""
    values: Mapping[str, str | None] = field(default_factory=dict)
    """This night's cells of the manifest columns asked for. Decimal commas are already points."""
    cycles: pa.Table | None = None
    """This night's rows of the `sleep_cycles` report, if asked for."""
    file_events: Sequence[Mapping[str, str]] = ()
    """The rows of `event_file()` for this night, by lower-case column name."""
    study_name: Callable[[str], str | None] = lambda _: None
    """The study's channel that a label, such as one in `file_events`, stands for."""

    def blocks(self, signal: Signal, params: Parameters) -> Intervals:
        """The time to analyse: chosen stages, usable signal, nothing excluded."""
        staged = self.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
        return (staged & signal.usable) - self.excluded(signal.name, params)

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
        for name in EVENT_TABLES:
            if (table := self.upstream[analysis].get(name)) is not None:
                return table if channel is None else table.filter(pc.field("channel") == channel)
        return None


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
