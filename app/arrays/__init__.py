"""Detectors without a study: a function for each, on an array or an `mne.io.Raw`.

The functions are made from the detectors when first used. `make docs` writes their signatures into
`__init__.pyi` for editors.
"""

from typing import Any

from sleeplake.arrays.running import DetectorResult as DetectorResult
from sleeplake.arrays.running import array_function
from sleeplake.detectors.registry import BUILT_IN

# Marks need no detecting.
NAMES = sorted(BUILT_IN.keys() - {"marks"})


def __getattr__(name: str) -> Any:
    if name not in NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return array_function(name)
