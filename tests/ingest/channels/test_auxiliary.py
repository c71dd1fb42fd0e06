"""Channels under `[auxiliary]`, and the kind of every channel."""

import json
from pathlib import Path

import numpy as np
import pytest

from sleeplake.core.intervals import Intervals
from sleeplake.ingest.channels import (
    ChannelOptions,
    ChannelRejectedError,
    Derivation,
    measure_quality,
    parse_channels,
    read_channel,
    resolve_channels,
)
from sleeplake.ingest.signals import ChannelHeader, open_recording
from support.edf_bytes import Trace, noise, write
from support.study_files import ONE_NIGHT, load, refusal

NET = [f"E{number}" for number in range(1, 33)]


def resolve(labels, auxiliary, channels=None, folder=Path(), **options):
    """A label may come with its unit, as a pair."""
    pairs = [label if isinstance(label, tuple) else (label, "uV") for label in labels]
    headers = [ChannelHeader(index, *pair, 100.0) for index, pair in enumerate(pairs)]
    plan = parse_channels(channels, folder, auxiliary)
    return resolve_channels(headers, plan, ChannelOptions(**options))


def sources(resolution):
    return {name: one.source for name, one in resolution.derivations.items()}


@pytest.fixture
def read(tmp_path):
    def read_auxiliary(name, trace):
        recording = open_recording(write(tmp_path / "night.edf", [trace], 60))
        plan = parse_channels(None, tmp_path, {name: trace.label})
        found = resolve_channels(recording.channels, plan, ChannelOptions())
        return read_channel(recording, found.auxiliary.derivations[name])

    return read_auxiliary


@pytest.mark.parametrize("auxiliary", [None, {}])
def test_a_study_without_the_table_has_no_auxiliary_resolution(auxiliary):
    assert resolve(["C3", "LOC"], auxiliary).auxiliary is None


def test_auxiliary_channels_leave_the_analysed_ones_as_they_were():
    labels, channels = ["C3", "E1", "M2", "ECG"], {"C3": {"reference": "M2"}, "C4": "C4"}
    found = resolve(labels, {"LOC": {"label": "E1", "reference": "M2"}, "ROC": "E2"}, channels)
    without = resolve(labels, None, channels)
    for part in ("derivations", "missing", "rejected", "findings", "kinds"):
        assert getattr(found, part) == getattr(without, part)
    assert sources(found.auxiliary) == {"LOC": "E1 - M2"}
    assert found.auxiliary.missing["ROC"].code == "channel_missing"
    assert found.auxiliary.kinds == {"LOC": "EOG", "ROC": "EOG"}


@pytest.mark.parametrize(
    ("labels", "definition"),
    [
        (["EEG LOC"], "LOC"),
        (["EEG E1-M2"], "E1"),
        (["EEG X1"], "X1"),
        (["EEG X1", "EEG X1"], "X1"),
        (["EEG X1", "EEG X2"], {"first_of": ["X1", "X2"]}),
        (["EEG X1", "EEG X2"], {"label": "X1", "reference": "X2"}),
        (["EEG X1", "EEG X2"], {"weights": {"X1": 1, "X2": -1}}),
        (["EEG X1", "EEG X2"], {"average": "X*"}),
        (["EEG X1"], {"label": "X1", "reference": "absent"}),
        (["Fp1"], {"reference": "C4", "label": "Fp1"}),
        (["Fp1"], {"reference": "average", "label": "Fp1"}),
    ],
)
@pytest.mark.parametrize("include", ["EEG", "all", "*"])
def test_what_the_table_names_is_neither_analysed_nor_averaged(labels, definition, include):
    channels = {"include": include, "reference": "average"}
    found = resolve(["C3", "C4", *labels], {"eye": definition}, channels)
    assert sources(found) == {"C3": "0.5*C3 - 0.5*C4", "C4": "0.5*C4 - 0.5*C3"}
    assert not (found.rejected or found.missing or found.findings)
    assert list(resolve(["C3", "C4", *labels], {"eye": definition}).derivations) == ["C3", "C4"]


def test_an_electrode_of_a_net_stays_eeg_if_it_is_only_the_reference():
    found = resolve(NET, {"LOC": {"label": "E25", "reference": "E30"}})
    assert set(NET) - set(found.derivations) == {"E25"}


def test_of_two_equal_labels_only_the_one_named_is_auxiliary():
    found = resolve(["EEG", "EEG"], {"LOC": "EEG#2"}, {"C3": {"average": "EEG"}})
    assert [term.index for term in found.derivations["C3"].terms] == [0]


def test_a_label_that_both_tables_name_serves_both():
    found = resolve(["Fp1", "M2"], {"LOC": "Fp1"}, {"Fp1": "Fp1", "reference": "M2"})
    assert (sources(found), sources(found.auxiliary)) == ({"Fp1": "Fp1 - M2"}, {"LOC": "Fp1"})


def test_an_auxiliary_channel_may_average_others_or_the_eeg():
    table = {"LOC": "EEG X1", "ROC": "E2", "eyes": {"average": "EOG"}, "mean": {"average": "EEG"}}
    found = resolve(["C3", "EEG X1", "E2"], table)
    assert sources(found.auxiliary) == {"LOC": "EEG X1", "ROC": "E2", "eyes": "E2", "mean": "C3"}
    assert list(found.derivations) == ["C3"]


def test_spisops_files_leave_auxiliary_channels_as_recorded(tmp_path):
    (tmp_path / "rows.csv").write_text("referenceChannels,toBeReferencedChannels\nM2,all\n")
    (tmp_path / "montage.csv").write_text("new_channels,C3,X1,X2\nleft,1,0,0\nheart,0,1,-1\n")
    files = {"rereference_file": "rows.csv", "montage_file": "montage.csv"}
    found = resolve(["C3", "M2", "X1", "X2"], {"ECG": "X1"}, files, tmp_path)
    assert (sources(found), sources(found.auxiliary)) == ({"left": "C3 - M2"}, {"ECG": "X1"})


def test_a_label_of_the_file_cannot_take_an_auxiliary_name():
    found = resolve(["C3", "Fp1", "E1"], {"Fp1": "E1"})
    assert list(found.derivations) == ["C3"]
    assert [finding.code for finding in found.findings] == ["channel_name_taken"]


def test_remedies_name_the_auxiliary_table():
    found = resolve(["C3", "ECG", "ECG", "E1-M2"], {"ECG": "ECG", "LOC": "E1"}).auxiliary
    assert "Under [auxiliary]" in found.rejected["ECG"].message
    assert "under [auxiliary]" in found.findings[0].message


@pytest.mark.parametrize(
    ("name", "label", "analysed", "auxiliary"),
    [
        ("C3", "EEG(sec)", "EEG", "other"),
        ("x", "ch 7", "EEG", "other"),
        ("M2", "M2", "EEG", "other"),
        ("temporal", "Temporal L", "EEG", "other"),
        ("stim site", "C3", "EEG", "other"),
        ("LOC", "Fp1-M2", "EOG", "EOG"),
        ("left", "EEG LOC-A2", "EOG", "EOG"),
        ("left", "E1-M2", "EOG", "EOG"),
        ("eog_left", "ch 7", "EOG", "EOG"),
        ("x", "Chin1-Chin2", "EMG", "EMG"),
        ("x", "LLeg", "EMG", "EMG"),
        ("leg", "ch 7", "EMG", "EMG"),
        ("heart", "EKG II", "ECG", "ECG"),
        ("x", "Airflow", "other", "other"),
    ],
)
@pytest.mark.parametrize("is_there", [True, False])
def test_the_kind_comes_from_name_and_label(name, label, analysed, auxiliary, is_there):
    labels = [label] if is_there else ["O1"]
    assert resolve(labels, None, {name: label}).kinds == {name: analysed}
    assert resolve(labels, {name: label}).auxiliary.kinds == {name: auxiliary}


@pytest.mark.parametrize("net", [NET, [f"EEG {label}" for label in NET]])
def test_e1_and_e2_are_eeg_on_a_numbered_cap(net):
    assert set(resolve(net, None).kinds.values()) == {"EEG"}
    assert resolve(net, None, {"E1": "E1"}).kinds == {"E1": "EEG"}


def test_the_declared_type_gives_the_kind_where_the_label_does_not():
    headers = [ChannelHeader(0, "C3", "V", 100, "EMG"), ChannelHeader(1, "x", "V", 100, "ECG")]
    plan = parse_channels({"include": "EMG"}, Path(), {"y": "x"})
    found = resolve_channels(headers, plan, ChannelOptions())
    assert (found.kinds, found.auxiliary.kinds) == ({"C3": "EMG"}, {"y": "ECG"})


def test_a_subtracted_channel_does_not_decide_the_kind():
    found = resolve(["ch 1", "LOC"], None, {"x": {"weights": {"ch 1": 1, "LOC": -0.2}}})
    assert found.kinds == {"x": "EEG"}


@pytest.mark.parametrize(
    ("invert", "flipped"), [(True, ["C3"]), (["ECG"], ["ECG"]), (["EKG2", "C3"], ["C3", "ECG"])]
)
def test_an_auxiliary_channel_is_flipped_only_if_listed(invert, flipped):
    found = resolve(["C3", "EKG2"], {"ECG": "EKG2"}, invert=invert)
    both = {**found.derivations, **found.auxiliary.derivations}
    assert [name for name, one in both.items() if one.inverted] == flipped
    assert not found.findings


def test_one_unit_for_all_corrects_only_headers_that_are_blank_or_like_the_eegs():
    labels = [("C3", "V"), ("LOC", "V"), ("Chin", ""), ("ECG", "mV"), ("SpO2", "%")]
    table = {label: label for label, _ in labels[1:]}
    found = resolve(labels, table, unit="uV").auxiliary
    units = {name: one.unit for name, one in found.derivations.items()}
    assert units == {"LOC": "µV", "Chin": "µV", "ECG": "mV"}
    assert found.rejected["SpO2"].code == "not_a_potential"
    by_name = resolve(labels, {"heart": "ECG"}, unit={"heart": "V"})
    assert by_name.auxiliary.derivations["heart"].unit == "V" and not by_name.findings


def test_only_an_auxiliary_derivation_stores_its_kind():
    found = resolve(["Chin", "ECG"], {"ECG": "ECG"}, {"chin": "Chin"})
    assert list(found.derivations["chin"].to_json()) == ["name", "terms", "inverted"]
    derivation = found.auxiliary.derivations["ECG"]
    assert Derivation.from_json(json.loads(json.dumps(derivation.to_json()))) == derivation


def test_a_large_ecg_is_read_in_microvolts_and_has_no_polarity(read):
    signal = read("ECG", Trace("X1", noise(60, rms=1.5), "mV", (-10, 10)))
    np.testing.assert_allclose(signal.pieces[0].samples, noise(60, rms=1500), atol=0.5)
    assert "polarity_score" not in measure_quality(signal, is_eeg=False).columns


def test_a_steady_emg_envelope_is_usable_unless_it_is_constant(read):
    envelope = 3 + noise(60, rms=0.05)
    envelope[1000:2000] = 3
    signal = read("chin", Trace("X1", envelope, "uV", (-5, 5)))
    assert signal.unusable == Intervals(10, 20)


def test_a_trigger_is_neither_flat_nor_clipped(read):
    assert not len(read("trigger", Trace("X1", np.repeat([0, 500, 0], 2000))).unusable)


def test_an_eog_in_the_wrong_unit_is_rejected_as_eeg_is(read):
    with pytest.raises(ChannelRejectedError, match="implausible"):
        read("LOC", Trace("X1", noise(60), "mV"))


def test_the_table_is_read_from_the_study_file_in_any_letter_case(tmp_path):
    study = load(tmp_path, ONE_NIGHT + '[Auxiliary]\nLOC = { Label = "E1", REFERENCE = "M2" }')
    assert study.channels == parse_channels(
        None, tmp_path, {"LOC": {"label": "E1", "reference": "M2"}}
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[channels]\nLOC = "E1"\n[auxiliary]\nloc = "E2"', "line 6: [auxiliary] loc: this name"),
        ('[channels]\ninclude = "LOC"\n[auxiliary]\nLOC = "E1"', "For both, use two names."),
        ('[auxiliary]\nLOC = "E1"\nReference = "M2"', "line 5: [auxiliary] reference: this table"),
        ("[auxiliary]\nLOC = 1", "line 4: [auxiliary] LOC: give a label in quotes"),
        ('[auxiliary]\nLOC = { lable = "E1" }', 'Did you mean "label"?'),
        ('[[auxiliary]]\nLOC = "E1"', "auxiliary must be a table"),
        ('[auxilary]\nLOC = "E1"', 'Did you mean "auxiliary"?'),
    ],
)
def test_a_wrong_table_is_refused_with_its_line(tmp_path, text, expected):
    assert expected in refusal(tmp_path, ONE_NIGHT + text)
