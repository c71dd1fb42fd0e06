import re
from pathlib import PureWindowsPath

from hypothesis import example, given
from hypothesis import strategies as st

from sleeplake.queries.exports.files import are_distinct, bids_labels, file_names

IDS = st.sets(st.text("aA./\\: é-_1\n", max_size=4) | st.text(), max_size=8)


@given(IDS)
@example({"..", "../x", "/etc", "C:x", "nul", "a/b", "a_b", "A_B", "é", "e\u0301", "é" * 300})
def test_file_names_are_single_valid_and_distinct(ids):
    names = file_names({id: id for id in ids}).values()
    assert are_distinct(names)
    for name in names:
        assert PureWindowsPath(name).name == name
        assert name[0] != "." and name.lower() != "nul" and len(name.encode()) < 240


@given(IDS)
def test_bids_labels_are_alphanumeric_and_distinct(ids):
    labels = bids_labels(ids).values()
    assert are_distinct(labels)
    assert all(re.fullmatch("[A-Za-z0-9]+", label) for label in labels)


def test_plain_names_stay_as_they_are():
    assert file_names({1: "s01 night.2", 2: "Müller"}) == {1: "s01 night.2", 2: "Müller"}
    assert bids_labels(["sub-01", "p_2"]) == {"sub-01": "01", "p_2": "p2"}
