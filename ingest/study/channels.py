"""`[channels]` and `[auxiliary]`, with the same latitude in keys and paths as the rest."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sleeplake.core.errors import StudyError
from sleeplake.ingest.channels import ChannelPlan, parse_channels
from sleeplake.ingest.channels.settings import DEFINITION_KEYS, FILE_KEYS, SETTING_KEYS
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Search
from sleeplake.ingest.study.validation import as_table, fold_keys


def read_channels(sections: Mapping[str, Any], search: Search, place: Place) -> ChannelPlan:
    """`[channels]` and `[auxiliary]`, with the same latitude in keys and paths as the rest."""
    table, auxiliary = (
        _channel_table(sections.get(name, {}), place.at(name)) for name in ("channels", "auxiliary")
    )
    for key in FILE_KEYS:
        if isinstance(table.get(key), str):
            table[key] = search.file(table[key], place.at("channels", key))
    try:
        return parse_channels(table, Path(search.folder), auxiliary)
    except StudyError as error:
        named = re.match(r"\[(channels|auxiliary)\] (.+?): ", str(error))
        raise place.at(*named.groups() if named else ["channels"]).error(str(error)) from None


def _channel_table(written: object, place: Place) -> dict[str, Any]:
    table = fold_keys(as_table(written, place), SETTING_KEYS, place)
    return {name: _channel_definition(value, place.at(name)) for name, value in table.items()}


def _channel_definition(value: Any, place: Place) -> Any:
    if not isinstance(value, dict):
        return value
    folded = fold_keys(value, DEFINITION_KEYS, place)
    if isinstance(folded.get("first_of"), list):
        folded["first_of"] = [_channel_definition(choice, place) for choice in folded["first_of"]]
    return folded
