"""Scored events other than stages, and the lights among them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from sleeplake.core.annotations import Annotation
from sleeplake.ingest.scoring.draft import Entry
from sleeplake.ingest.scoring.vocabulary import fold

# Two copies of an event differ by the rounding of the formats that hold them.
_SAME_EVENT_S = 0.051
_COMMON_EVENT = re.compile("arousal|micro eveil|pnoe|pne[ae]|desat|snor|spindle|limb|plm")
_LIGHTS = r"(?:lights?|licht(?:er)?|lumieres?|luc[ei]|lu(?:z|ces|zes)|ljus|lys)"
_OFF = r"(?:off|out|aus|uit|eteintes?|spent[ae]|apagadas?|av|slukket)"
_ON = r"(?:on|an|ein|aan|allumees?|acces[ae]|encendidas?|acesas?|pa|taendt)"
_LIGHTS_OFF = re.compile(rf"\b{_LIGHTS} ?{_OFF}\b|^l ?(?:off|out)$|^extinction des lumieres$")
_LIGHTS_ON = re.compile(rf"\b{_LIGHTS} ?{_ON}\b|^l ?on$|^allumage des lumieres$")


def from_annotation(annotation: Annotation) -> Entry:
    """EDF+ writes an event's channel after its label, as in "Arousal@@C3"."""
    label, _, channel = annotation.label.partition("@@")
    # BrainVision's triggers "S  1" and "R  1" are not stages.
    trigger = re.search(r"\b[SR]  \d", label) is not None
    return Entry(
        label.strip(),
        annotation.onset_s,
        annotation.duration_s,
        is_stage=False if trigger else None,
        channel=annotation.channel or channel.strip() or None,
        category=annotation.category,
    )


def merge_events(*sources: Iterable[Entry]) -> tuple[Annotation, ...]:
    """The events in time order. One that is listed again, in any source, counts once."""
    kept: list[Annotation] = []
    seen: defaultdict[tuple[str, int], list[tuple[int, Entry]]] = defaultdict(list)
    for source, entries in enumerate(sources):
        for entry in entries:
            entry.label = unicodedata.normalize("NFC", entry.label)
            label, slot = entry.label.casefold(), int(entry.onset_s // _SAME_EVENT_S)
            near = (other for step in (-1, 0, 1) for other in seen.get((label, slot + step), ()))
            if not label or any(_same(entry, other, origin == source) for origin, other in near):
                continue
            # Only a few are remembered, so that a pile of events at one moment stays quick.
            seen[label, slot] = [*seen[label, slot][-255:], (source, entry)]
            kept.append(
                Annotation(
                    entry.label,
                    entry.onset_s,
                    entry.duration_s or 0.0,
                    entry.channel,
                    entry.category,
                )
            )
    return tuple(sorted(kept, key=lambda event: event.onset_s))


def _same(entry: Entry, other: Entry, same_source: bool) -> bool:
    if same_source:
        return (entry.onset, entry.end_s, entry.channel, entry.category) == (
            other.onset,
            other.end_s,
            other.channel,
            other.category,
        )
    return (
        abs(entry.onset_s - other.onset_s) <= _SAME_EVENT_S
        and abs(entry.end_s - other.end_s) <= 2 * _SAME_EVENT_S
        and (entry.channel == other.channel or None in (entry.channel, other.channel))
    )


def names_lights(label: str) -> bool:
    return bool(_LIGHTS_OFF.search(fold(label)) or _LIGHTS_ON.search(fold(label)))


def names_event(label: str) -> bool:
    """Whether this is a common event, and so no misspelt stage even in a column of stages."""
    return names_lights(label) or _COMMON_EVENT.search(fold(label)) is not None


def lights(events: Sequence[Annotation]) -> tuple[float | None, float | None]:
    """The first lights-off, and the first lights-on after which they stay on."""
    offs = [event.onset_s for event in events if _LIGHTS_OFF.search(fold(event.label))]
    ons = [event.onset_s for event in events if _LIGHTS_ON.search(fold(event.label))]
    off_s = max(min(offs), 0.0) if offs else None
    return off_s, min((on_s for on_s in ons if on_s > max([0.0, *offs])), default=None)
