"""Long frames of simulated curves, as the statistics take them."""

import numpy as np
import polars as pl


def curves(first, second, paired=False):
    """Each sample is subjects × bins, or subjects × nights × bins. The groups are "a" and "b"."""
    frames = []
    for group, values in (("a", np.asarray(first, float)), ("b", np.asarray(second, float))):
        values = values.reshape(len(values), -1, values.shape[-1])
        subject, night, place = np.indices(values.shape).reshape(3, -1)
        subject = subject + (len(first) if group == "b" and not paired else 0)
        columns = {"subject": subject, "recording_id": 100 * subject + 2 * night + (group == "b")}
        columns |= {"group": group, "frequency_hz": place / 2, "power": values.ravel()}
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def null_curves(rng, subjects, nights=2, bins=30):
    """Skewed, smooth curves whose spread falls over the bins. A subject's nights are much alike."""
    noise = rng.normal(size=(subjects, 1, bins + 2))
    noise = noise + 0.3 * rng.normal(size=(subjects, nights, bins + 2))
    smooth = (noise[..., 2:] + noise[..., 1:-1] + noise[..., :-2]) / 3
    return np.exp(0.5 * smooth) * np.geomspace(100, 1, bins)
