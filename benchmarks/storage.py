"""What a night costs in time and on disk, and what that comes to for a large cohort."""

from pathlib import Path

from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.measuring import Cost, cost_of, in_fresh_process
from benchmarks.studies import STANDARD, ingest, write_study

_NIGHTS = 10_000
_ANALYSES = {
    "Spindles, slow oscillations and spectra": STANDARD,
    "The same with `tf_peaks`": {**STANDARD, "tf": {"detector": "tf_peaks"}},
}


def main(bench: Bench) -> None:
    sizes, rows = bench.sizes, []
    for number, (name, analyses) in enumerate(_ANALYSES.items()):
        warm_up, folder = bench.folder / f"warm-up-{number}", bench.folder / f"night-{number}"
        bench.source.write(warm_up / "night.edf", min(sizes.hours, 0.5), 1)
        edf = bench.source.write(folder / "night.edf", sizes.hours, sizes.channels)
        studies = write_study(warm_up, 1, analyses), write_study(folder, sizes.channels, analyses)
        cpu_s = in_fresh_process(_second_of, *studies).cpu_s
        files = (folder / "lake" / "results").rglob("*.*")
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
