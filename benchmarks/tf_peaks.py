"""What a `tf_peaks` job costs, against the Fourier transforms of its spectrogram alone."""

import time

import numpy as np

from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.growth import on_a_worker
from benchmarks.measuring import in_fresh_process
from benchmarks.studies import RATE_HZ, ingest

_MOST_SHARE = 0.8
_MOST_MB = 500
_LONGER = 10


def main(bench: Bench) -> None:
    hours = bench.sizes.hours
    yardstick_s = in_fresh_process(_transforms_cpu_s, hours)
    rows = [[f"`scipy.fft.rfft` alone, {hours:g} h", f"{yardstick_s:.2f}", "1.00×", "", ""]]
    cpu_s = {}
    for preset, copies in (("fast", 1), ("precision", 1), ("draft", 1), ("fast", _LONGER)):
        analyses = {preset: {"detector": "tf_peaks", "preset": preset}}
        warm_up = bench.warm_up(analyses)
        if copies == 1:
            in_fresh_process(ingest, warm_up)
        study = bench.study(f"{preset}-{copies}", copies * hours, 1, analyses)
        cost, memory_mb = on_a_worker(warm_up, study, bench.sizes.repeats)
        cpu_s[preset, copies] = cost.cpu_s
        share, target = cost.cpu_s / copies / yardstick_s, ""
        if copies > 1:
            target = f"about {copies}× the CPU: {markdown.times(cost.cpu_s / cpu_s[preset, 1])}"
        elif preset == "fast":
            memory = markdown.at_most(memory_mb, _MOST_MB, " MB")
            target = f"{markdown.at_most(share, _MOST_SHARE)}; {memory}"
        measured = f"{cost.cpu_s:.2f}", markdown.times(share), f"{memory_mb:,.0f}"
        rows.append([f"`{preset}`, {copies * hours:g} h", *measured, target])
    markdown.table(
        f"TF-peaks of one channel at {RATE_HZ} Hz, from the EDF file to stored rows",
        ["Job", "CPU s", "Ratio, hour for hour", "Peak MB", "Target"],
        rows,
    )


def _transforms_cpu_s(hours: float) -> float:
    """Three tapers and 1024 points in float64, every 0.05 s, taken 30 s at a time."""
    from scipy.fft import rfft
    from scipy.signal.windows import dpss

    samples = np.random.default_rng(0).normal(size=round(hours * 3600 * 100))
    windows = np.lib.stride_tricks.sliding_window_view(samples, 100)[::5]
    tapers, total_s = dpss(100, 2, 3), 0.0
    for first in range(0, len(windows), 600):
        tapered = windows[first : first + 600, None, :] * tapers
        started = time.process_time()
        rfft(tapered, 1024)
        total_s += time.process_time() - started
    return total_s
