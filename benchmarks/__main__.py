"""Run the benchmarks: `python -m benchmarks --help`."""

import argparse
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import growth, ingestion, markdown, nights, scale, startup, storage, tf_peaks
from benchmarks.bench import TINY, Bench, Sizes
from sleeplake.core.errors import SleeplakeError

BENCHMARKS: dict[str, Callable[[Bench], None]] = {
    "ingestion": ingestion.main,
    "growth": growth.main,
    "startup": startup.main,
    "storage": storage.main,
    "tf_peaks": tf_peaks.main,
    "scale": scale.main,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """A missed target is a figure, not a failure: the status is 1 only if a benchmark broke."""
    options = _parse(arguments)
    sizes = TINY if options.tiny else Sizes()
    try:
        if options.data:
            source = nights.from_folder(options.data.expanduser(), sizes.channels)
        else:
            source = nights.simulated(sizes.hours, sizes.channels)
    except SleeplakeError as error:
        print(error, file=sys.stderr)
        return 2
    stages = source.stages_for(sizes.hours)
    share = sum(stage in ("N2", "N3") for stage in stages) / len(stages)
    print(f"Hardware: {markdown.hardware()}\n")
    print(f"Data: {source.description}, {share:.0%} of it N2 or N3.\n", flush=True)
    finished = [_run(name, sizes, source) for name in options.names or BENCHMARKS]
    return 0 if all(finished) else 1


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Print Markdown tables.")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--data", type=Path, help="a folder of recordings, or a study file")
    parser.add_argument("--tiny", action="store_true", help="only check that the benchmarks run")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - BENCHMARKS.keys():
        parser.error(
            f'there is no benchmark "{min(unknown)}". Name any of {", ".join(BENCHMARKS)}.'
        )
    return options


def _run(name: str, sizes: Sizes, source: nights.Source) -> bool:
    began = time.monotonic()
    try:
        with TemporaryDirectory(prefix="sleeplake-bench-") as folder:
            BENCHMARKS[name](Bench(sizes, source, Path(folder)))
    except Exception:
        traceback.print_exc()
        print(f"The {name} benchmark **failed**.\n", flush=True)
        return False
    print(f"{name} took {time.monotonic() - began:.0f} s.", file=sys.stderr)
    return True


if __name__ == "__main__":
    sys.exit(main())
