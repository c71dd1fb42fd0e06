"""Compare two lists of events, independently of the product's own `event_agreement`."""

import numpy as np


def match_events(onsets, durations, other_onsets, other_durations, iou=0.5):
    """Index pairs (n × 2), one to one, best overlap first."""
    start, other_start = np.asarray(onsets)[:, None], np.asarray(other_onsets)[None, :]
    end, other_end = start + np.asarray(durations)[:, None], other_start + other_durations
    shared = np.minimum(end, other_end) - np.maximum(start, other_start)
    ratio = shared / (np.maximum(end, other_end) - np.minimum(start, other_start))
    pairs, left, right = [], set(), set()
    for i, j in sorted(np.argwhere(ratio >= iou).tolist(), key=lambda p: -ratio[p[0], p[1]]):
        if i not in left and j not in right:
            pairs.append((i, j))
            left.add(i)
            right.add(j)
    return np.array(sorted(pairs), dtype=int).reshape(-1, 2)


def f1_score(pairs, count, other_count):
    return 2 * len(pairs) / (count + other_count)
