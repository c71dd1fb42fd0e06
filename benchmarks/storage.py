"""What a night costs in time and on disk, and what that comes to for a large cohort."""

from pathlib import Path

from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.measuring import Cost, cost_of, in_fresh_process
from benchmarks.studies import STANDARD, ingest

_NIGHTS = 10_000
_ANALYSES = {
    "Spindles, slow oscillations and spectra": STANDARD,
    "The same with `tf_peaks`": {**STANDARD, "tf": {"detector": "tf_peaks"}},
}


def main(bench: Bench) -> None:
    sizes, rows = bench.sizes, []
    for number, (name, analyses) in enumerate(_ANALYSES.items()):
        study = bench.study(str(number), sizes.hours, sizes.channels, analyses)
        cpu_s = in_fresh_process(_second_of, bench.warm_up(analyses), study).cpu_s
        edf, files = study.with_name("night.edf"), study.with_name("lake").glob("results/*/*/*")
        size = sum(path.stat().st_size for path in files)
        measured = f"{cpu_s:.1f}", f"{size / 1e6:.1f}", f"{size / edf.stat().st_size:.0%}"
        projected = f"{_NIGHTS * cpu_s / 3600:.1f}", f"{_NIGHTS * size / 1e9:,.0f}"
        rows.append([name, *measured, *projected])
    markdown.table(
        f"A night of {sizes.hours:g} h × {sizes.channels} channels, and {_NIGHTS:,} of them",
        ["Analyses", "CPU s", "MB stored", "Of the EDF", "Core-hours, projected", "GB, projected"],
        rows,
        f"The last two columns are a projection: one night's figures times {_NIGHTS:,}. Compaction "
        "copies rows, so until `sleeplake vacuum` a store takes two to three times as much.",
    )


def _second_of(warm_up: Path, study: Path) -> Cost:
    ingest(warm_up)
    return cost_of(lambda: ingest(study))
