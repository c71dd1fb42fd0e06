"""Samples as a checked signal, by the road that the array functions take."""

from sleeplake.arrays.inputs import open_source
from sleeplake.ingest.channels import read_channel


def signal_from_array(samples_uv, rate_hz, name="EEG"):
    source = open_source(samples_uv, rate_hz, name)
    return read_channel(source.recording, source.resolution(None, ()).derivations[name])
