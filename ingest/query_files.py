"""A study's own SQL files."""

from pathlib import Path

from sleeplake.ingest.text import read_text


def read_query_files(folder: Path | None) -> dict[str, str]:
    """Their text, by a path that begins with the folder's name."""
    if folder is None:
        return {}
    paths = [path for path in sorted(folder.rglob("*.[sS][qQ][lL]")) if path.name[0] != "."]
    return {path.relative_to(folder.parent).as_posix(): read_text(path) for path in paths}
