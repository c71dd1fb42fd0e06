"""Formats in XML. It is read within limits and without entities."""

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import MAX_ENTRIES, Draft, DraftEntry, ReaderHints
from sleeplake.ingest.scoring.times import parse_clock_time
from sleeplake.ingest.scoring.vocabulary import fold, is_stage_group, named_stage
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.table import quoted, to_number

MAX_DEPTH = 64
MAX_ELEMENTS = 1_000_000
_ITEM_END = re.compile("</(?:SleepStage|ScoredEvent)>", re.I)
# Profusion's, which NSRR's files keep.
_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "S3", "4": "S4", "5": "R", "6": "MT", "9": "?"}


def is_nsrr(file: TextFile) -> bool:
    """The National Sleep Research Resource's XML: stages are runs among the scored events."""
    return _has_element(file, "PSGAnnotation")


def read_nsrr(file: TextFile, hints: ReaderHints) -> Draft:
    root = _parse_xml(file)
    draft = Draft([], epoch_s=_child_number(root, "epochlength", str(file.path)), codes=_CODES)
    for number, event in enumerate(root.iter("scoredevent"), 1):
        name, _, code = (_child_text(event, "eventconcept") or "").partition("|")
        if fold(name) == "recording start time":
            # The date before the time is blanked in NSRR's files.
            clock = parse_clock_time((_child_text(event, "clocktime") or "").rpartition(" ")[2])
            draft.stated_start_s = clock.time_s if clock else None
            continue
        category = (_child_text(event, "eventtype") or "").partition("|")[0].strip() or None
        is_stage = is_stage_group(category) if category else None
        draft.entries.append(
            DraftEntry(
                (code if is_stage and code and not named_stage(name) else name).strip(),
                *_event_times(event, f"{file.path}, event {number}"),
                is_stage=is_stage,
                channel=_child_text(event, "signallocation"),
                category=category,
            )
        )
    return draft


def is_profusion(file: TextFile) -> bool:
    """Compumedics Profusion's XML: one element for each epoch, and scored events in seconds."""
    return _has_element(file, "CMPStudyConfig") or _has_element(file, "SleepStages")


def read_profusion(file: TextFile, hints: ReaderHints) -> Draft:
    root = _parse_xml(file)
    entries = [
        DraftEntry((stage.text or "").strip(), index, is_stage=True)
        for index, stage in enumerate(root.iter("sleepstage"))
    ]
    entries += [
        DraftEntry(
            _child_text(event, "name") or "",
            *_event_times(event, f"{file.path}, event {number}"),
            is_stage=False,
            channel=_child_text(event, "input"),
        )
        for number, event in enumerate(root.iter("scoredevent"), 1)
    ]
    epoch_s = _child_number(root, "epochlength", str(file.path))
    return Draft(entries, counted=True, epoch_s=epoch_s, codes=_CODES)


# Any XML


def _has_element(file: TextFile, tag: str) -> bool:
    text = file.text
    return bool(re.match(r"\s*<", text) and re.search(rf"<(?:\w{{1,20}}:)?{tag}[\s/>]", text, re.I))


def _parse_xml(file: TextFile) -> Element:
    """The root. Tags are in lower case, without namespaces."""
    if len(_ITEM_END.findall(file.text)) > MAX_ENTRIES:
        raise InputError(
            f"{file.path} lists more than {MAX_ENTRIES:,} epochs and events, which is the limit. "
            "Check that it is the right file."
        )
    parser = DefusedXMLParser(target=_LimitedBuilder(file))
    try:
        # The text is decoded already, whatever encoding a re-saved file still declares.
        parser.feed(re.sub(r"\A\s*<\?xml[^>]*>", "", file.text))
        root: Element = parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{file.path} declares XML entities, which no scoring needs. Remove its DOCTYPE."
        ) from None
    except ParseError as error:
        raise InputError(f"{file.path} is not complete XML ({error}). Export it again.") from None
    return root


class _LimitedBuilder:
    def __init__(self, file: TextFile) -> None:
        self._path, self._builder = file.path, TreeBuilder()
        self._depth = self._count = 0
        self.data, self.close = self._builder.data, self._builder.close

    def start(self, tag: str, _attributes: Any) -> Element:
        self._depth += 1
        self._count += 1
        if self._depth > MAX_DEPTH or self._count > MAX_ELEMENTS:
            raise InputError(
                f"{self._path} is past the limits for XML: {MAX_DEPTH} levels and "
                f"{MAX_ELEMENTS:,} elements. Check that it is the right file."
            )
        return self._builder.start(_plain(tag), {})

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return self._builder.end(_plain(tag))


def _plain(tag: str) -> str:
    return tag.rpartition("}")[2].lower()


def _event_times(event: Element, place: str) -> tuple[float, float | None]:
    if (onset_s := _child_number(event, "start", place)) is None:
        raise InputError(f"{place} has no <Start>. Correct or remove it.")
    return onset_s, _child_number(event, "duration", place)


def _child_number(element: Element, tag: str, place: str) -> float | None:
    if (text := _child_text(element, tag)) is None:
        return None
    if (number := to_number(text)) is None:
        raise InputError(f"{place}: <{tag}> holds {quoted(text)}, not a number. Correct it.")
    return number


def _child_text(element: Element, tag: str) -> str | None:
    return (element.findtext(tag) or "").strip() or None
