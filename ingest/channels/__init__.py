"""From a file's channels to the study's.

`settings` reads what the study asks for, `resolution` works out from a file's headers how to get
it (with `wiring`, `matching`, `labels` and `bad_channels`), `reading` gets the samples, `faults`
finds those that are unusable, and `quality` judges the rest.
"""

from sleeplake.ingest.channels.quality import Quality, compare_channels, measure_quality
from sleeplake.ingest.channels.reading import ChannelRejectedError, read_channel
from sleeplake.ingest.channels.resolution import Derivation, Resolution, resolve_channels
from sleeplake.ingest.channels.settings import ChannelOptions, ChannelPlan, parse_channels

__all__ = [
    "ChannelOptions",
    "ChannelPlan",
    "ChannelRejectedError",
    "Derivation",
    "Quality",
    "Resolution",
    "compare_channels",
    "measure_quality",
    "parse_channels",
    "read_channel",
    "resolve_channels",
]
