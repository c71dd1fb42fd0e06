"""The `[channels]` of a study, with the same latitude in keys and paths as the rest of it."""

import re
from pathlib import Path
from typing import Any

from sleeplake.core.errors import StudyError
from sleeplake.ingest.channels import ChannelPlan, parse_channels
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Search
from sleeplake.ingest.study.validation import as_table, fold_keys

_FILE_KEYS = ("montage_file", "rereference_file")
_SETTINGS = ("include", "reference", *_FILE_KEYS)
_RECIPE_KEYS = ("label", "average", "weights", "first_of", "reference")


def read_channels(written: object, search: Search, place: Place) -> ChannelPlan:
    table = fold_keys(as_table({} if written is None else written, place), _SETTINGS, place)
    table = {name: _recipe(value, place.at(name)) for name, value in table.items()}
    for key in _FILE_KEYS:
        if isinstance(table.get(key), str):
            table[key] = search.file(table[key], place.at(key))
    try:
        return parse_channels(table or None, Path(search.folder))
    except StudyError as error:
        named = re.match(r"\[channels\] (.+?): ", str(error))
        raise (place.at(named[1]) if named else place).error(str(error)) from None


def _recipe(value: Any, place: Place) -> Any:
    if not isinstance(value, dict):
        return value
    recipe = fold_keys(value, _RECIPE_KEYS, place)
    if isinstance(recipe.get("first_of"), list):
        recipe["first_of"] = [_recipe(choice, place) for choice in recipe["first_of"]]
    return recipe
