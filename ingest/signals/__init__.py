"""Signal files: their headers, their gaps, and one channel's samples at a time."""

from sleeplake.ingest.signals.formats import SIGNAL_SUFFIXES, open_recording, signal_files
from sleeplake.ingest.signals.recording import ChannelHeader, Recording

__all__ = ["SIGNAL_SUFFIXES", "ChannelHeader", "Recording", "open_recording", "signal_files"]
