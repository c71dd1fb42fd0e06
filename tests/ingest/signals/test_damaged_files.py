"""Whatever is done to a file, reading it ends in a result or in our own error."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.core.errors import InputError
from sleeplake.ingest.channels import (
    ChannelOptions,
    measure_quality,
    parse_channels,
    read_channel,
    resolve_channels,
)
from sleeplake.ingest.signals import open_recording
from support.edf_bytes import Trace, edf_bytes, noise, stamps

FILES = [
    edf_bytes(
        [Trace("C3", noise(4, 40)), Trace("M2", noise(4, 16, seed=1))],
        4,
        annotations=stamps([0.5, 1.5, 4, 5], {1: b"+2\x1530\x14Sleep stage 2\x14\0"}),
        reserved=reserved,
        bdf=reserved.startswith("B"),
        patient="P-1 F 02-AUG-1951 Given_Surname",
    )
    for reserved in ("EDF+D", "EDF+C", "BDF+D")
]
# The start of each numeric field: those of the file, then those of its three signals.
NUMBERS = [168, 176, 184, 236, 244, *range(568, 664, 8), *range(904, 928, 8)]
EXTREMES = ["", "0", "-1", "1", "3", "0.001", "1e29", "-1e29", "1e-29", "1e999", "nan", "99999999"]
EDITS = st.one_of(
    st.tuples(st.sampled_from(NUMBERS), st.sampled_from([e.ljust(8).encode() for e in EXTREMES])),
    st.tuples(st.integers(0, len(FILES[0])), st.binary(min_size=1, max_size=8)),
    st.tuples(st.integers(1024, len(FILES[0])), st.from_regex(rb"\A[-+\d.e\x14\x15\0]{1,12}\Z")),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "night.edf"


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(st.sampled_from(FILES), st.lists(EDITS, max_size=4), st.none() | st.integers(0, 2000))
def test_a_damaged_file_gives_finite_samples_or_our_own_error(path, original, edits, length):
    content = bytearray(original)
    for position, replacement in edits:
        content[position : position + len(replacement)] = replacement
    path.write_bytes(content[:length])
    try:
        recording = open_recording(path)
        recording.annotations()
    except InputError as error:
        assert path.name in str(error) and "Surname" not in str(error)
        return
    plan = parse_channels({"include": "all", "x": {"label": "C3", "reference": "M2"}}, path.parent)
    for one in resolve_channels(recording.channels, plan, ChannelOptions()).derivations.values():
        with suppress(InputError):
            signal = read_channel(recording, one)
            assert all(np.isfinite(piece.samples).all() for piece in signal.pieces)
            assert measure_quality(signal).columns["usable_s"] <= recording.recorded.total_s + 1e-6
