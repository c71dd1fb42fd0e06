"""Read one signal's bytes from the data records, through a buffer of bounded size."""

from collections.abc import Iterator
from io import FileIO

import numpy as np
from numpy.typing import NDArray

from sleeplake.core.arrays import Ints
from sleeplake.core.errors import InputError
from sleeplake.ingest.signals.edf_header import Header, Slot

Bytes = NDArray[np.uint8]

# Small enough to stay in the processor's cache.
_BUFFER_BYTES = 1 << 19
# Copying this much of other signals costs about as much as a system call that skips it.
_WORTH_SKIPPING_BYTES = 1 << 14


def slot_bytes(header: Header, slot: Slot, records: range) -> Iterator[Bytes]:
    """Blocks with one row per record. Each is overwritten by the next."""
    width = slot.samples * header.sample_bytes
    skipping = header.record_bytes - width > _WORTH_SKIPPING_BYTES
    row_bytes = width if skipping else header.record_bytes
    rows = max(1, min(len(records), _BUFFER_BYTES // max(row_bytes, 1)))
    buffer = np.empty((rows, row_bytes), np.uint8)
    try:
        with FileIO(header.path) as file:
            for first in records[::rows]:
                block = buffer[: records.stop - first]
                position = header.first_byte + first * header.record_bytes
                if skipping:
                    for number, row in enumerate(block):
                        _fill(file, position + number * header.record_bytes + slot.first_byte, row)
                    yield block
                else:
                    _fill(file, position, block)
                    yield block[:, slot.first_byte : slot.first_byte + width]
    except OSError as error:
        raise InputError(
            f"{header.path} could not be read: {error.strerror or error}. "
            "Check that it is complete and that nothing is writing to it."
        ) from None


def counts(block: Bytes, sample_bytes: int) -> Ints:
    """The little-endian integers in each row."""
    if sample_bytes == 2:
        return block.view("<i2")
    triples = block.reshape(len(block), -1, 3)
    values = triples[:, :, 2].view(np.int8).astype(np.int32)
    values <<= 16
    values |= triples[:, :, :2].view("<u2")[:, :, 0]
    return values


def holds_unsigned(header: Header, slot: Slot) -> bool:
    """Some devices break the standard so. Read the wrong way, samples leap across the range."""
    if header.sample_bytes != 2:
        return False
    travel = {"<u2": 0, "<i2": 0}
    for block in slot_bytes(header, slot, range(header.records)):
        for kind in travel:
            travel[kind] += int(np.abs(np.diff(block.view(kind).astype(np.int64).ravel())).sum())
    return travel["<u2"] <= travel["<i2"]


def _fill(file: FileIO, position: int, target: Bytes) -> None:
    file.seek(position)
    filled = file.readinto(target.data) or 0
    while filled < target.size:
        if not (more := file.readinto(target.reshape(-1)[filled:].data)):
            raise OSError("it became shorter after it was opened")
        filled += more
