import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram

spans = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=6)
POINTS = np.arange(-1, 42, 0.5)


def build(pairs):
    return Intervals([a for a, _ in pairs], [b for _, b in pairs])


def members(pairs):
    return np.array([any(a <= t < b for a, b in pairs) for t in POINTS])


@given(spans, spans)
def test_set_operations_equal_pointwise_logic(left, right):
    a, b = members(left), members(right)
    assert ((build(left) | build(right)).contains(POINTS) == a | b).all()
    assert ((build(left) & build(right)).contains(POINTS) == a & b).all()
    assert ((build(left) - build(right)).contains(POINTS) == a & ~b).all()


def test_touching_is_not_overlapping():
    assert Intervals(2, 4).overlaps([0, 0, 4, 3], [2, 3, 5, 9]).tolist() == [0, 1, 0, 1]


def test_cutting_keeps_true_time_across_a_gap():
    signal = Signal("C3", [Piece(np.arange(20.0), 10), Piece(np.arange(20.0), 10, 5.05)])
    pieces = signal.cut(Intervals(1.5, 5.5))
    assert [(p.onset_s, len(p.samples)) for p in pieces] == [(1.5, 5), (5.05, 5)]


def test_a_time_on_a_boundary_belongs_to_the_later_epoch():
    hypnogram = Hypnogram.regular(["W", "S4"], onset_s=10)
    assert hypnogram.stage_at([0, 10, 40, 70]).tolist() == ["?", "W", "N3", "?"]


def test_spans_are_split_only_where_the_stage_changes():
    starts, ends = Hypnogram.regular(["N2", "N2", "S3", "S4"]).split(Intervals(5, 130))
    assert (starts.tolist(), ends.tolist()) == ([5, 60, 120], [60, 120, 130])
