"""Print figures as Markdown."""

import platform
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], *notes: str) -> None:
    lines = [f"| {' | '.join(cells)} |" for cells in (columns, *rows)]
    lines.insert(1, "|---" * len(columns) + "|")
    print(f"### {title}", "\n".join(lines), *notes, sep="\n\n", end="\n\n", flush=True)


def at_most(value: float, limit: float, unit: str = "×") -> str:
    return f"≤ {limit:g}{unit}: {verdict(value <= limit)}"


def at_least(value: float, limit: float) -> str:
    return f"≥ {limit:g}×: {verdict(value >= limit)}"


def verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def times(ratio: float) -> str:
    return f"{ratio:.2f}×" if ratio < 3 else f"{ratio:.1f}×"


def hardware() -> str:
    from sleeplake.ingest.compute.workers import available_cores

    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = named[1]
    libraries = ("sleeplake", "numpy", "scipy", "numba", "duckdb")
    return (
        f"{processor}, {available_cores()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in libraries)}."
    )
