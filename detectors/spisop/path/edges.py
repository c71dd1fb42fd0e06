"""What a filter sees beyond a block's ends."""

from sleeplake.core.arrays import Floats
from sleeplake.detectors.compiled import kernel


@kernel
def reflect_ends(padded: Floats, margin: int) -> None:
    """Fill `margin` samples at either end by point reflection of those between them.

    Growing both ends together lets a block shorter than the margin reflect its own reflection.
    """
    first, last = margin, len(padded) - margin - 1
    for i in range(1, margin + 1):
        if first == last:
            padded[first - i] = padded[last + i] = padded[first]
        else:
            padded[first - i] = padded[first] + (padded[first] - padded[first + i])
            padded[last + i] = padded[last] + (padded[last] - padded[last - i])
