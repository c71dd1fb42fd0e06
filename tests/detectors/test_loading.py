"""Every `ingest` loads its detectors to check their parameters, even with nothing to compute."""

import subprocess
import sys

CHECK_PARAMETERS = """
import sys
import scipy
with_bare_scipy = set(sys.modules)

from sleeplake.detectors.registry import BUILT_IN, find_detector
for name in BUILT_IN:
    find_detector(name).parameters(**({"of": "spindles"} if name == "non_events" else {}))
print([name for name in set(sys.modules) - with_bare_scipy if name.startswith(("scipy", "numba"))])
"""


def test_checking_parameters_imports_neither_numba_nor_a_submodule_of_scipy():
    imported = subprocess.check_output([sys.executable, "-c", CHECK_PARAMETERS], text=True)
    assert imported.strip() == "[]"
