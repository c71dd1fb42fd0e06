"""The channels under which an analysis stores what belongs to several channels together."""

MEAN_CHANNEL = "mean"
"""The mean of the channels' signals, with `average_channels`."""

POOLED_CHANNEL = "pooled"
"""The mean of the channels' spectra, in `frequency_peaks` with `pool_channels`."""
