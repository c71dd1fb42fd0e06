"""Tags: names for snapshots that are to be kept."""

import json
import re

from sleeplake.core.errors import StoreError
from sleeplake.store.files import write_json, writing_to
from sleeplake.store.folder import Store


def read_tags(store: Store) -> dict[str, int]:
    path = store.root / "tags.json"
    try:
        return {str(tag): int(number) for tag, number in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise StoreError(
            f"{path}: the tags cannot be read ({error}). Restore the file from a backup, or "
            'rewrite it in the form {"paper-2027": 12}.'
        ) from error


def add_tag(store: Store, tag: str, number: int) -> None:
    """The caller holds the store's lock."""
    if not tag.strip() or not tag.isprintable() or re.fullmatch(r"-?[0-9]+", tag):
        raise StoreError(
            f'{tag!r} cannot be a tag. Use a name that is not a number, like "paper-2027".'
        )
    tags = read_tags(store)
    if tags.setdefault(tag, number) != number:
        raise StoreError(
            f'{store.root}: "{tag}" already names snapshot {tags[tag]}. Choose another tag, or '
            "first remove this one with `sleeplake tag --remove`."
        )
    _write(store, tags)


def remove_tag(store: Store, tag: str) -> int:
    tags = read_tags(store)
    if tag not in tags:
        raise StoreError(f'{store.root}: there is no tag "{tag}". `sleeplake status` lists them.')
    number = tags.pop(tag)
    _write(store, tags)
    return number


def _write(store: Store, tags: dict[str, int]) -> None:
    with writing_to(store.root):
        write_json(store.root / "tags.json", tags, store.scratch)
