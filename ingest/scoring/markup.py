"""XML, read within limits and without entities. Tags are in lower case, without namespaces."""

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import MAX_ENTRIES
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.table import quoted, to_number

MAX_DEPTH = 64
MAX_ELEMENTS = 1_000_000
_ITEM_END = re.compile("</(?:SleepStage|ScoredEvent)>", re.I)


def has_element(file: TextFile, tag: str) -> bool:
    text = file.text
    return bool(re.match(r"\s*<", text) and re.search(rf"<(?:\w{{1,20}}:)?{tag}[\s/>]", text, re.I))


def parse_xml(file: TextFile) -> Element:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser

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


def child_text(element: Element, tag: str) -> str | None:
    return (element.findtext(tag) or "").strip() or None


def child_number(element: Element, tag: str, place: str) -> float | None:
    if (text := child_text(element, tag)) is None:
        return None
    if (number := to_number(text)) is None:
        raise InputError(f"{place}: <{tag}> holds {quoted(text)}, not a number. Correct it.")
    return number


def event_times(event: Element, place: str) -> tuple[float, float | None]:
    if (onset_s := child_number(event, "start", place)) is None:
        raise InputError(f"{place} has no <Start>. Correct or remove it.")
    return onset_s, child_number(event, "duration", place)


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
