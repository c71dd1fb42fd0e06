"""What a file says about its own codes and times: in comments, or in a BIDS sidecar."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.vocabulary import code_key, fold, named_stage
from sleeplake.ingest.text import read_text

_PAIRS = (
    re.compile(
        r"(?<![\w.])(?P<code>-?\d{1,2}) ?[:=] ?"
        r"(?P<name>[^\W\d][\w /]{0,24}?|\?)(?=$| ?[,;|)]| -?\d+ ?[:=])"
    ),
    re.compile(r"(?P<name>\b[^\W\d]\w{0,12}) ?[:=] ?(?P<code>-?\d{1,2})(?![\w.:/])"),
)
_EPOCH = re.compile(
    r"(?:\b(?:values?|stages?|lines?|labels?) (?:per|every) "
    r"|\bepochs? ?(?:length|duration|size|of)?\W{0,3})"
    r"(\d+(?:\.\d+)?)[ -]?s(?:ec|econds?)?\b|\b(\d+)[ -]?s(?:ec|econds?)? epochs?\b",
    re.I,
)
_ORIGIN = re.compile(r"orig_time ?: ?(\d{4}-\d\d-\d\d[ T][\d:.]+)")
# Deeper than session, subject and the dataset's root no sidecar is inherited.
_BIDS_LEVELS = 4


def legend_codes(remarks: Iterable[str]) -> dict[str, str]:
    """The codes of a legend such as "0: Wake, 1: N1" or "W=0, N1=1", if it is consistent."""
    lines = [" ".join(remark[:500].split()) for remark in remarks]
    for pattern in _PAIRS:
        found = {
            (code_key(match["code"]), stage)
            for line in lines
            for match in pattern.finditer(line)
            if (stage := named_stage(match["name"]))
        }
        codes = dict(found)
        # Lines such as "W: 12" could be counts. A legend numbers its stages from 0 or 1.
        if len(codes) == len(found) and {"1", "2"} <= set(codes):
            return codes
    return {}


def legend_epoch_s(remarks: Iterable[str]) -> float | None:
    """The length in a remark such as "1 value per 30 seconds"."""
    for remark in remarks:
        if match := _EPOCH.search(remark[:500]):
            return float(match[1] or match[2])
    return None


def legend_origin(remarks: Iterable[str]) -> datetime | None:
    """The time from which MNE's annotations count their seconds."""
    for remark in remarks:
        if match := _ORIGIN.search(remark[:500]):
            with suppress(ValueError):
                return datetime.fromisoformat(match[1])
    return None


def sidecar_codes(path: Path, column: str) -> dict[str, str]:
    """The stages among the `Levels` that a table's sidecar gives for one column."""
    for sidecar in sidecars(path):
        levels = _member(_member(parse_json(read_text(sidecar), sidecar), column), "Levels")
        if isinstance(levels, dict):
            stages = {code_key(code): _described(level) for code, level in levels.items()}
            return {code: stage for code, stage in stages.items() if stage}
    return {}


def sidecars(path: Path) -> list[Path]:
    """The JSON files that describe a BIDS table, the nearest first."""
    if path.suffix.lower() != ".tsv":
        return []
    found = [beside] if (beside := path.with_suffix(".json")).is_file() else []
    if not path.stem.endswith("_events"):
        return found
    entities = set(path.stem.split("_"))
    for folder in path.absolute().parents[:_BIDS_LEVELS]:
        inherited = [
            candidate
            for candidate in folder.glob("*events.json")
            if set(candidate.stem.split("_")) < entities and candidate.is_file()
        ]
        found += sorted(inherited, key=lambda candidate: (-len(candidate.stem), candidate.name))
        if (folder / "dataset_description.json").exists():
            break
    return found


def _member(value: object, name: str) -> object:
    if not isinstance(value, dict):
        return None
    return next((item for key, item in value.items() if fold(key) == fold(name)), None)


def _described(level: object) -> str | None:
    """The stage in a description such as "N2", "REM sleep" or "Wake (eyes open or closed)"."""
    text = _member(level, "Description") or level
    if not isinstance(text, str) or not text.strip():
        return None
    return named_stage(text) or named_stage(text.partition("(")[0] or text)


def parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno} is not valid JSON: {error.msg}. Correct the file."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} nests too deeply, or holds too long a number. Check that it is the right file."
        ) from None
