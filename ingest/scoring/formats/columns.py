"""What the columns of a scoring table are, judged by their titles."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from sleeplake.ingest.scoring.vocabulary import DEFINITE, STAGE_WORDS, fold, named_stage, says_stage
from sleeplake.ingest.text.grid import TextFile
from sleeplake.ingest.text.table import TableHeader, find_header, to_number

UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
}

# Titles with their blanks, accents and units removed. Within a role, the earlier one is preferred.
_TITLES = {
    "onset": """onset start starttime begin begintime onsettime epochstart epochonset
        epochstarttime startzeit anfangszeit anfang beginn debut heurededebut heuredebut inicio
        horadeinicio horainicio inizio oradiinizio orainizio starttijd begintijd starttid
        starttidspunkt elapsed elapsedtime timeelapsed relativetime clocktime clock timeofday
        timestamp datetime time zeit uhrzeit heure temps hora tiempo ora tempo tijd tid t from""",
    "end": """end stop endtime stoptime endzeit ende fin heuredefin heurefin horadefin horafin
        horadefinalizacion fine oradifine orafine eindtijd einde sluttid to""",
    "duration": """duration dur length epochlength epochduration dauer duree duracion durata duracao
        duur varaktighet varighed varighet""",
    "date": "date startdate datum fecha data dato",
    "epoch": """epoch epochs epochnumber epochno epochnr epochnum epochindex epochidx epochid epoche
        epoque epoca epok page""",
    "event": """trialtype event events eventname eventtype annotation annotations description label
        labels name ereignis evenement evento gebeurtenis handelse hendelse haendelse type class
        value code""",
    "category": "group category eventgroup",
    "channel": "channel channels chnames location signal kanal canal canale ableitung emplacement",
    "flag": "artifact artefact artifacts artefakt flag flagged exclude excluded arousal ma",
    "night": "recordingid recording subject subjectid participantid id night",
}
_ROLES = {
    title: (role, rank)
    for role, titles in _TITLES.items()
    for rank, title in enumerate(titles.split())
}
_STAGE_TITLES = STAGE_WORDS | {"hypnogram", "hypnogramm", "hypnogramme", "hypno", "staging"}
_PLAIN_STAGE_TITLES = {"sleep", "score", "scoring", "state", "sleepstate", "sleepscore", "schlaf"}
_NOT_STAGE = {"prob", "probability", "confidence", "duration", "onset", "start", "end", "time"}
# What may stand beside the word for a time, as in "stage_onset" and "t_end".
_QUALIFIERS = {"t", "stage", "event", "annotation", "epoch"}
_CLOCK = re.compile("clock|timeofday|uhrzeit|heure|^h?ora")
_ELAPSED = re.compile("elapsed|relative")


@lru_cache(maxsize=2)  # each tabular format asks in turn
def find_stage_header(file: TextFile, stage_column: str | None = None) -> TableHeader | None:
    """The header of a table of stages, or of events that may include stages."""

    def labelled(titles: Sequence[str]) -> bool:
        if stage_column:
            return fold(stage_column) in map(fold, titles)
        return bool(column_for("stage", titles) or column_for("event", titles))

    def timed(titles: Sequence[str]) -> bool:
        return has_time_column(titles) and labelled(titles)

    def untimed(titles: Sequence[str]) -> bool:
        if _is_row_of_data(titles):
            return False
        if stage_column:
            return labelled(titles)
        return len(titles) > 1 and bool(stage_columns(titles))

    def spaced(titles: Sequence[str]) -> bool:
        """A title in words must not pass for a header, so most of its words must be known."""
        return timed(titles) and 3 * sum(_role(t) is not None for t in titles) >= 2 * len(titles)

    return (
        find_header(file.grids, timed)
        or find_header(file.grids, untimed)
        or find_header(file.spaced, spaced)
        or (None if stage_column else _header_above_stages(file))
    )


def _header_above_stages(file: TextFile) -> TableHeader | None:
    """Titles that give times, over a column that shows by its words that it holds stages."""
    header = find_header(file.grids, has_time_column)
    if header is None or _has_times(header.titles):
        return None
    return header if any(_role(title) is None for title in worded_columns(header)) else None


def worded_columns(header: TableHeader) -> list[str]:
    """The titles under which most of the first rows name a stage."""
    rows = header.first_rows
    named = Counter(
        title
        for cells in rows
        for title, cell in zip(header.titles, cells, strict=False)
        if named_stage(cell) in DEFINITE
    )
    return [title for title in header.titles if 2 * named[title] > len(rows)]


def _is_row_of_data(cells: Sequence[str]) -> bool:
    """Beside a time, "Sleep stage W" is a stage and no title."""
    return _has_times(cells) and any(says_stage(cell) and named_stage(cell) for cell in cells)


def _has_times(cells: Sequence[str]) -> bool:
    return any(to_number(cell) is not None or re.search(r"\d[:.]\d\d", cell) for cell in cells)


# The role of a title: "stage", or one of those in `_TITLES`


def columns_for(role: str, titles: Sequence[str]) -> list[str]:
    """The titles that play this role, the likeliest first."""
    ranked = [(found[1], title) for title in titles if (found := _role(title)) and found[0] == role]
    return [title for _, title in sorted(ranked, key=lambda pair: pair[0])]


def column_for(role: str, titles: Sequence[str]) -> str | None:
    return next(iter(columns_for(role, titles)), None)


def stage_columns(titles: Sequence[str]) -> list[str]:
    """The titles with the best claim: "stage" alone, or else all such as "stage_ai"."""
    found = columns_for("stage", titles)
    return [title for title in found if _role(title) == _role(found[0])]


def has_time_column(titles: Sequence[str]) -> bool:
    return bool(column_for("onset", titles) or column_for("epoch", titles))


@lru_cache(maxsize=1024)
def _role(title: str) -> tuple[str, int] | None:
    words = fold(re.sub(r"\[.*\]|\(.*\)", "", title[:80])).split()
    if words and all(word in UNITS_S for word in words):
        return ("onset", len(_ROLES)) if len(words[0]) > 2 else None
    while len(words) > 1 and (words[-1] in UNITS_S or words[-1] in ("in", "hh", "mm", "ss")):
        words.pop()
    if (joined := "".join(words)) in _ROLES:
        return _ROLES[joined]
    if len(words) > 1 and words[0] in _QUALIFIERS:
        role, rank = _ROLES.get("".join(words[1:]), ("", 0))
        if role in ("onset", "end", "duration"):
            return role, len(_ROLES) + rank
    if not _STAGE_TITLES.isdisjoint(words) and _NOT_STAGE.isdisjoint(words) and len(words) <= 4:
        plain = set(words) <= _STAGE_TITLES | {"sleep", "de", "del", "sommeil", "sueno", "sonno"}
        return None if ":" in title else ("stage", 0 if plain else 1)
    return ("stage", 2) if joined in _PLAIN_STAGE_TITLES else None


def stated_unit(title: str) -> str | None:
    """The unit of a title such as "Duration[s]" or "onset_ms"."""
    words = fold(title).split()
    known = words and (words[-1] in UNITS_S or words[-1] in ("samples", "sample", "epochs"))
    return words[-1] if known else None


def says_clock(title: str) -> bool:
    return _CLOCK.search(fold(title).replace(" ", "")) is not None


def says_elapsed(title: str) -> bool:
    return _ELAPSED.search(fold(title)) is not None
