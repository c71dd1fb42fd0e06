"""A detector gives the same rows for as long as it keeps its version."""

import math
import re

import pytest

from sleeplake.detectors.registry import BUILT_IN
from support import frozen_detectors
from support.frozen_detectors import CASES, frozen

# Samples are float32, and each processor sums them in its own order.
RELATIVE, ABSOLUTE, ABSOLUTE_S = 1e-4, 1e-4, 1e-4
# That rounding can tip a pixel into the next region, and so change the odd TF-peak.
ODD_TF_PEAKS = 0.02
# Their baseline is read from a histogram whose classes are 1% wide, and they are measured in it.
ON_BASELINE = re.compile(r"baseline_uv2_hz|^tf_peaks.*\.(height|volume_s_hz|pixel_values)")
CENTROID = re.compile(r"^tf_peaks.*\.(time_s|frequency_hz|so_)")


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return frozen_detectors.current(tmp_path_factory.mktemp("night"))


@pytest.mark.parametrize("detector", BUILT_IN)
def test_the_present_version_of_every_detector_is_frozen(detector):
    assert detector in CASES, "add cases to support/frozen_detectors.py, and run `make pins`"
    assert frozen(detector).keys() == CASES[detector].keys(), "run `make pins`"


@pytest.mark.parametrize("detector", CASES)
def test_rows_do_not_change_within_a_version(outputs, detector):
    assert frozen(detector), "run `make pins`"
    changes = [
        f"{case}: {change}"
        for case, tables in frozen(detector).items()
        for table, rows in tables.items()
        for change in table_changes(table, rows, outputs[detector][case].get(table, []))[:3]
    ]
    assert not changes, (
        f"{detector} gives other rows than before, and stores would keep the old ones. If that is "
        "meant, raise its `version`, then run `make pins`.\n" + "\n".join(changes)
    )


def test_a_small_change_is_noticed_but_not_a_new_column():
    rows = frozen("spisop_spindles")["default"]["spindles"]
    first, *others = rows
    assert not table_changes("spindles", rows, [{**row, "new": 1} for row in rows])
    assert table_changes("spindles", rows, others)
    for change in ({"onset_s": first["onset_s"] + 0.001}, {"rms_uv": first["rms_uv"] * 1.001}):
        assert table_changes("spindles", rows, [first | change, *others])


def table_changes(table, old, new):
    if table == "tf_peaks":
        return tf_peak_changes(old, new)
    return list(changes_in(table, old, new))


def tf_peak_changes(old, new):
    def distance(one, other):
        return sum(abs(one[name] - other[name]) for name in ("time_s", "frequency_hz"))

    if abs(len(new) - len(old)) > ODD_TF_PEAKS * len(old):
        return [f"tf_peaks had {len(old)} rows, and has {len(new)}"]
    changes = []
    for index, row in enumerate(old):
        nearest = min(new, key=lambda other: distance(row, other))
        # One peak more or less renumbers all later ones.
        renumbered = {**nearest, "event_id": row["event_id"]}
        changes += list(changes_in(f"tf_peaks[{index}]", row, renumbered))[:1]
    return changes if len(changes) > ODD_TF_PEAKS * len(old) else []


def changes_in(place, old, new):
    """Where `new` differs from `old`. Columns and keys that `old` lacks do not count."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from changes_in(f"{place}.{key}", value, new.get(key, "missing"))
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{place} had {len(old)} entries, and has {len(new)}"
        else:
            for index, pair in enumerate(zip(old, new, strict=True)):
                yield from changes_in(f"{place}[{index}]", *pair)
    elif not same(place, old, new):
        yield f"{place} was {old}, and is {new}"


def same(place, old, new):
    if not (isinstance(old, float) and isinstance(new, float)):
        return old == new
    if ON_BASELINE.search(place):
        return math.isclose(old, new, rel_tol=0.01)
    if CENTROID.search(place):
        return abs(old - new) <= 0.005
    if place.endswith("_s") and not place.endswith("_per_s"):
        return abs(old - new) <= ABSOLUTE_S
    return math.isclose(old, new, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
