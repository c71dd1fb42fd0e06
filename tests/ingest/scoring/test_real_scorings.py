"""Other labs' files give the counts that are known for them."""

from collections import Counter
from datetime import datetime

import pytest

from sleeplake.ingest.scoring import StageCodesError, StageColumnError, is_scoring
from support.scorings import load

AASM = {"stage_codes": "aasm"}
# Pattern: format, the signal's start, study keys, epochs of each label, other events.
KNOWN = {
    "sleep-edf/*": (
        "edf",
        "1989-04-24 16:13",
        {},
        "W 1997 N1 58 N2 250 S3 101 S4 119 R 125 ? 230",
        0,
    ),
    "hmc/*": ("edf", "2001-01-01 23:59:30", {}, "W 151 N1 109 N2 430 N3 23 R 141", 2),
    "nsrr-xml/*": ("nsrr_xml", None, {}, "W 394 N1 37 N2 419 S3 282 R 242", 151),
    "profusion-xml/*": ("profusion_xml", None, {}, "W 477 N1 109 N2 523 S3 16 S4 1 R 238", 905),
    "cap-remlogic/*": (
        "remlogic",
        "2010-01-28 22:18:17",
        {},
        "W 106 N1 91 N2 482 S3 55 S4 112 R 179 MT 6",
        387,
    ),
    "domino/*": ("domino", "2024-05-30 20:59", {}, "W 506 N1 87 N2 178 N3 103 R 38", 0),
    # The export has no rows for 139 of the epochs between its first and its last.
    "noxturnal/*": (
        "noxturnal",
        "2016-01-15 22:30",
        {},
        "W 213 N1 66 N2 466 N3 364 R 249 ? 139",
        53,
    ),
    "bids-boas/*.tsv": (
        "bids",
        None,
        {**AASM, "stage_column": "stage_hum"},
        "W 200 N1 57 N2 398 N3 172 R 87 ? 1",
        0,
    ),
    "bids-boas/sub*.tsv": (
        "bids",
        None,
        {**AASM, "stage_column": "stage_ai"},
        "W 252 N1 37 N2 367 N3 162 R 97",
        0,
    ),
    "dreem-dod/*/*": ("json", None, AASM, "? 55 W 82 N1 37 N2 517 N3 85 R 211", 0),
    "two-column/*": (
        "two_columns",
        None,
        {"stage_codes": "rk"},
        "W 51 N1 55 N2 541 S3 121 R 146 MT 6",
        0,
    ),
    "snooz/*": ("snooz", None, {}, "? 2 W 3 N1 2 N2 6 N3 1 R 1", 0),
    "visbrain-elan/*": ("elan", None, {}, "W 1315 N1 666 N2 9575 S3 5425 R 4848", 0),
    "one-per-line/data*": ("one_per_line", None, {}, "W 43 N1 22 N2 318 N3 182 R 155", 0),
    "one-per-line/sub*": ("one_per_line", None, {}, "W 36 N1 9 N2 31 N3 22", 0),
    "../segment/*.stages.txt": ("one_per_line", None, {}, "W 2 N1 7 N2 95 N3 37 R 26", 0),
}


def find(shared, pattern):
    (path,) = (shared / "data" / "scoring").glob(pattern)
    return path


@pytest.mark.parametrize("pattern", KNOWN)
def test_real_file_gives_its_known_counts(shared, pattern):
    name, start, options, listed, events = KNOWN[pattern]
    counts = dict(zip(listed.split()[::2], map(int, listed.split()[1::2]), strict=True))
    duration_s = sum(counts.values()) * (1 if name == "elan" else 30)
    path = find(shared, pattern)
    scoring = load(path, duration_s, start and datetime.fromisoformat(start), **options)
    assert is_scoring(path) == scoring.format == name
    assert Counter(scoring.hypnogram.labels.tolist()) == counts
    assert (scoring.hypnogram.onsets_s[0], scoring.hypnogram.ends_s[-1]) == (0, duration_s)
    assert len(scoring.annotations) == events


def test_real_lights_are_found(shared):
    scoring = load(find(shared, "hmc/*"), 25_620, datetime(2001, 1, 1, 23, 59, 30))
    assert (scoring.lights_off_s, scoring.lights_on_s) == (33.43, 25_618.74)


def test_padding_past_the_signal_is_no_mismatch(shared):
    assert not load(find(shared, "sleep-edf/*"), 79_500, datetime(1989, 4, 24, 16, 13)).findings


def test_real_files_that_leave_a_choice_ask_for_it(shared):
    with pytest.raises(StageCodesError):
        load(find(shared, "dreem-dod/*/*"), 29_610)
    with pytest.raises(StageColumnError, match="stage_hum, stage_ai"):
        load(find(shared, "bids-boas/*.tsv"), 27_450, **AASM)
