"""From a file's channels to the study's.

`settings` reads what the study asks for, `resolution` works out from a file's headers how to get
it (with `wiring`, `matching`, `labels` and `bad_channels`), `reading` gets the samples, and
`quality` judges them.
"""

from sleeplake.ingest.channels.quality import measure_quality
from sleeplake.ingest.channels.reading import ChannelRejectedError, read_channel
from sleeplake.ingest.channels.resolution import Derivation, Resolution, resolve_channels
from sleeplake.ingest.channels.settings import ChannelOptions, ChannelPlan, parse_channels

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
]
