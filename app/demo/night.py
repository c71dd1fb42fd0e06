"""One simulated night."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.core.stages import Hypnogram
from sleeplake.demo import planting, waveforms
from sleeplake.demo.background import Background
from sleeplake.demo.scalp import locate
from sleeplake.demo.sleepers import Sleeper
from sleeplake.demo.stages import EPOCH_S, draw_hypnogram

_LOWEST_RATE_HZ = 50


@dataclass(frozen=True, eq=False)
class Night:
    samples: Mapping[str, Floats]
    """By channel: float32, in µV."""
    rate_hz: float
    hypnogram: Hypnogram
    planted: pl.DataFrame
    """A row per event and channel.

    `label` is slow_oscillation, fast_spindle, slow_spindle, arousal or artifact. Then come
    `channel`, `onset_s`, `duration_s` and, where they apply, `trough_s`, `peak_s`, `frequency_hz`,
    `amplitude_uv` (peak to peak) and `so_phase_rad` (of spindles timed by a slow oscillation).
    """

    @property
    def stages(self) -> list[str]:
        """One label for each 30 s."""
        return self.hypnogram.stages.tolist()

    def events(self, label: str, channel: str) -> pl.DataFrame:
        """The planted events of one kind on one channel, in time order."""
        return self.planted.filter(label=label, channel=channel)


def simulate_night(
    seed: int | Sequence[int] = 0,
    hours: float = 8.0,
    rate_hz: float = 100.0,
    channels: Sequence[str] = ("F3", "C3"),
    *,
    sleeper: Sleeper | None = None,
    artifacts: bool = True,
) -> Night:
    """Simulate whole epochs of sleep EEG.

    A seed gives the same stages and events at any rate and on any channels. A channel's 10-20 label
    decides how strong each rhythm is. `artifacts=False` leaves out movements and arousals.
    """
    epochs = round(hours * 3600 / EPOCH_S)
    if epochs < 1 or rate_hz < _LOWEST_RATE_HZ or isinstance(channels, str) or not channels:
        raise ParameterError(
            f"Cannot simulate {hours} hours at {rate_hz} Hz on {channels!r}. Ask for at least "
            f"{EPOCH_S:g} s, at least {_LOWEST_RATE_HZ} Hz and a list of channels."
        )
    sleeper = sleeper or Sleeper()
    rng, noise_rng = np.random.default_rng(seed).spawn(2)
    hypnogram = draw_hypnogram(rng, epochs)
    arousals = planting.plant_arousals(rng, hypnogram) if artifacts else Intervals()
    movements = planting.plant_artifacts(rng, hypnogram) if artifacts else Intervals()
    calm = hypnogram.spans(["N2", "N3"]) - (arousals | movements).padded(1, 1)
    waves = planting.plant_slow_waves(rng, hypnogram, calm, sleeper)
    fast, slow = _plant_both_spindles(rng, hypnogram, calm, waves, sleeper)

    background = Background(noise_rng, hypnogram, rate_hz, sleeper)
    samples, tables = {}, []
    for channel in dict.fromkeys(channels):
        site = locate(channel)
        trace = Piece(background.draw(site), rate_hz)
        drawn = {
            "slow_oscillation": waveforms.add_slow_waves(trace, waves, site.row, site.so),
            "fast_spindle": waveforms.add_spindles(trace, fast, site.row, site.fast),
            "slow_spindle": waveforms.add_spindles(trace, slow, site.row, site.slow),
            "arousal": waveforms.add_arousals(trace, arousals, noise_rng, sleeper.alpha_hz),
            "artifact": waveforms.add_artifacts(trace, movements, noise_rng),
        }
        samples[channel] = trace.samples
        tables += [
            rows.with_columns(label=pl.lit(label), channel=pl.lit(channel))
            for label, rows in drawn.items()
        ]
    planted = pl.concat(tables, how="diagonal").select("label", "channel", pl.col(pl.Float64))
    return Night(samples, rate_hz, hypnogram, planted.sort("onset_s", "label", "channel"))


def _plant_both_spindles(
    rng: np.random.Generator,
    hypnogram: Hypnogram,
    calm: Intervals,
    waves: planting.SlowWaves,
    sleeper: Sleeper,
) -> tuple[planting.Spindles, planting.Spindles]:
    """Fast spindles favour N2, and slow ones N3."""
    fast = planting.plant_spindles(
        rng,
        hypnogram,
        calm,
        waves,
        per_min={"N2": sleeper.fast_per_min, "N3": 0.7 * sleeper.fast_per_min},
        frequency_hz=sleeper.fast_hz,
        amplitude_uv=sleeper.fast_uv,
        phase_rad=sleeper.fast_phase_rad,
        coupled_share=sleeper.coupled_share,
    )
    slow = planting.plant_spindles(
        rng,
        hypnogram,
        calm,
        waves,
        per_min={"N2": sleeper.slow_per_min, "N3": 1.6 * sleeper.slow_per_min},
        frequency_hz=sleeper.slow_hz,
        amplitude_uv=sleeper.slow_uv,
        phase_rad=sleeper.slow_phase_rad,
        coupled_share=sleeper.coupled_share,
    )
    return fast, slow
