"""The CPU and memory that `tf_peaks` needs, against the Fourier transforms of its spectrogram.

Run as `python -m benchmarks.tf_peaks`. One thread; start-up and compiling are left out.
"""

import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.dynamo.tf_peaks import TfPeakParameters, detect

HOURS = 8
REPEATS = 3
# Name, rate, copies of the night, parameters.
CASES = [
    ("fast", 100, 1, {}),
    ("precision", 100, 1, {"preset": "precision"}),
    ("draft", 100, 1, {"preset": "draft"}),
    ("fast, 256 Hz", 256, 1, {}),
    ("fast, both options", 100, 1, {"double_watershed": True, "refine_frequency": True}),
    ("fast, 80 h", 100, 10, {}),
]


def transforms_cpu_s(samples):
    """rfft alone, for three tapers and 1024 points in float64, 30 s at a time."""
    from scipy.fft import rfft
    from scipy.signal.windows import dpss

    windows = np.lib.stride_tricks.sliding_window_view(samples.astype(np.float64), 100)[::5]
    tapers, total_s = dpss(100, 2, 3), 0.0
    for first in range(0, len(windows), 600):
        tapered = windows[first : first + 600, None, :] * tapers
        started = time.process_time()
        rfft(tapered, 1024)
        total_s += time.process_time() - started
    return total_s


def job(path, rate_hz, copies, options):
    """The mean CPU of the whole job, the process's peak memory in MB, and the number of peaks."""
    night, params = np.load(path), TfPeakParameters(**options)
    samples = np.tile(night["samples"], copies)
    context = Context(Hypnogram.regular(np.tile(night["stages"], copies)))
    detect(Signal.continuous(samples[: 120 * rate_hz], float(rate_hz)), context, params)
    costs_s = []
    with threadpool_limits(1):
        for _ in range(REPEATS if copies == 1 else 1):
            started = time.process_time()
            found = detect(Signal.continuous(samples, float(rate_hz)), context, params)
            count = len(found.stamped(context.hypnogram).tables["tf_peaks"])
            costs_s.append(time.process_time() - started)
    return np.mean(costs_s), peak_memory_mb(), count


def peak_memory_mb():
    if sys.platform != "linux":
        return float("nan")
    # Unlike getrusage, this does not include what the parent process held.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def write_night(folder, rate_hz, hours):
    from sleeplake.demo import simulate_night

    night, path = simulate_night(0, hours, rate_hz, ["C3"]), folder / f"{rate_hz}-{hours}.npz"
    np.savez(path, samples=night.samples["C3"], stages=night.stages)
    return path


def main():
    with TemporaryDirectory() as name:
        nights = {rate: write_night(Path(name), rate, HOURS) for rate in {c[1] for c in CASES}}
        for _, rate_hz, _, options in CASES[:-1]:
            in_new_process(write_night(Path(name), rate_hz, 0.05), rate_hz, 1, options)  # Compiles.
        yardstick_s = transforms_cpu_s(np.load(nights[100])["samples"])
        print(f"scipy.fft.rfft for {HOURS} h: {yardstick_s:.2f} CPU s")
        print(f"{'tf_peaks':20}{'CPU s':>8}{'× rfft':>8}{'MB':>6}{'peaks':>9}")
        costs_s = []
        for case, rate_hz, copies, options in CASES:
            cpu_s, memory_mb, count = in_new_process(nights[rate_hz], rate_hz, copies, options)
            ratio = cpu_s / copies / yardstick_s
            print(f"{case:20}{cpu_s:8.2f}{ratio:8.2f}{memory_mb:6.0f}{count:9,}", flush=True)
            costs_s.append(cpu_s)
        print(f"80 h cost {costs_s[-1] / costs_s[0]:.1f} times as much as {HOURS} h")


if __name__ == "__main__":
    main()
