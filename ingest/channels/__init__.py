"""From a file's channels to the study's: matching, derivations, units and usable time."""

from sleeplake.ingest.channels.derivation import ChannelRejectedError, Derivation
from sleeplake.ingest.channels.options import ChannelOptions
from sleeplake.ingest.channels.plan import ChannelPlan, parse_channels
from sleeplake.ingest.channels.quality import measure_quality
from sleeplake.ingest.channels.reading import read_channel, signal_from_array
from sleeplake.ingest.channels.resolution import Resolution, resolve_channels

__all__ = [
    "ChannelOptions",
    "ChannelPlan",
    "ChannelRejectedError",
    "Derivation",
    "Resolution",
    "measure_quality",
    "parse_channels",
    "read_channel",
    "resolve_channels",
    "signal_from_array",
]
