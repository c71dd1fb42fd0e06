"""Signal files: their headers, their gaps, and one channel's samples at a time.

`formats.open_recording` chooses a reader, and each reader keeps the contract in `recording`. EDF
and BDF are read by `edf_header` and `edf`; FIF, EEGLAB and BrainVision by `through_mne`.
"""

from sleeplake.ingest.signals.formats import SIGNAL_SUFFIXES, open_recording, signal_files
from sleeplake.ingest.signals.recording import ChannelHeader, Recording

__all__ = ["SIGNAL_SUFFIXES", "ChannelHeader", "Recording", "open_recording", "signal_files"]
