"""How long the light commands take, from the shell's point of view."""

from collections.abc import Sequence

from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.measuring import Cost, cost_of, run_python, typical
from benchmarks.studies import ingest


def main(bench: Bench) -> None:
    study = bench.study("night", bench.sizes.hours, 1)
    ingest(study)

    def started(arguments: Sequence[object]) -> Cost:
        return typical(lambda: cost_of(lambda: run_python(arguments)), 2 * bench.sizes.repeats - 1)

    def row(name: str, arguments: Sequence[object], library: str, most_s: float) -> list[str]:
        cost, floor = started(["-m", "sleeplake", *arguments]), started(["-c", f"import {library}"])
        return [
            f"`sleeplake {name}`",
            f"{cost.cpu_s:.2f}",
            f"{cost.wall_s:.2f}",
            f"{markdown.times(cost.wall_s / floor.wall_s)} `import {library}`",
            markdown.at_most(cost.wall_s, most_s, " s"),
        ]

    markdown.table(
        "Start-up",
        ["Command", "CPU s", "Clock s", "Ratio to Python's", "Target"],
        [
            row("--help", ["--help"], "typer", 0.5),
            row(
                "sql",
                ["sql", study.with_name("lake"), "SELECT count(*) FROM spindles"],
                "duckdb",
                1,
            ),
        ],
    )
