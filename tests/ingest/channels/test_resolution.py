import json
import pickle
from pathlib import Path

import pytest
from pydantic import ValidationError

from sleeplake.core.errors import StudyError
from sleeplake.ingest.channels import ChannelOptions, Derivation, parse_channels, resolve_channels
from sleeplake.ingest.signals import ChannelHeader

REFERENTIAL = ["C3", "C4", "Cz", "M1", "M2", "E1", "Chin EMG"]


def resolve(labels, table=None, folder=Path(), **options):
    """A label may come with its unit, as a pair."""
    pairs = [label if isinstance(label, tuple) else (label, "uV") for label in labels]
    headers = [ChannelHeader(index, *pair, 100.0) for index, pair in enumerate(pairs)]
    return resolve_channels(headers, parse_channels(table, folder), ChannelOptions(**options))


def sources(*arguments, **options):
    return {name: one.source for name, one in resolve(*arguments, **options).derivations.items()}


def codes(findings):
    return [finding.code for finding in findings]


def test_without_a_table_every_eeg_channel_keeps_its_label():
    eeg = ["EEG", "EEG(sec)", "EEG2", "EEG Fpz-Cz", "C3A2", "F4:M1", "PSG_O1", "FP1.", "EEG A1-Ref"]
    others = ["EOG(L)", "E1-M2", "LOC-A2", "EEG EMG1", "Chin", "EKG", "M2", "Status", "Pleth", "1"]
    others += [("C3 Impédance", "Ohm"), "C3-M2 (Imp)", ("O2", "%"), "SpO2", "POL DC01", "O2 flow"]
    assert sources([*eeg, *others]) == {label: label for label in eeg}


@pytest.mark.parametrize("letter", "AE")
def test_the_numbered_electrodes_of_a_dense_net_are_eeg(letter):
    net = [f"{letter}{number}" for number in range(1, 33)]
    assert list(sources([*net, "Status"])) == net
    assert "M1" in resolve(net, {"M1": "M1"}).missing


def test_a_files_own_channel_types_count_where_labels_say_nothing():
    headers = [ChannelHeader(0, "left", "V", 100, "EEG"), ChannelHeader(1, "C3", "V", 100, "EMG")]
    found = resolve_channels(headers, parse_channels(None, Path()), ChannelOptions())
    assert list(found.derivations) == ["left"]


def test_a_file_without_eeg_gets_a_finding_that_lists_its_labels():
    (finding,) = resolve(["ramp", "pulse"]).findings
    assert finding.code == "no_channels" and '"ramp", "pulse"' in finding.message


@pytest.mark.parametrize(
    ("wanted", "labels"),
    [
        ("C3", ["c3", "EEG-C3", "C3 REF", "EEG C3-Ref", "C3..", "EEGC3"]),
        ("C3-M2", ["EEG C3-A2", "c3_m2", "C3:A2", "C3M2", "C3 - M2"]),
        ("T7", ["T3"]),
        ("EEG 2", ["EEG2"]),
    ],
)
def test_spellings_of_one_channel_match(wanted, labels):
    for label in labels:
        found = resolve([label, "C4"], {"x": wanted})
        assert (found.derivations["x"].source, found.findings) == (label, ())


@pytest.mark.parametrize(
    ("wanted", "label"),
    [
        ("C3-M2", "C3-M1"),
        ("C3-M2", "C3"),
        ("C3-M2", "M2-C3"),
        ("C3", "C3-P3"),
        ("C3", "FC3"),
        ("EMG+", "EMG-"),
        ("EEG 1", "EOG 1"),
        ("C3", "C3 (Imp)"),
    ],
)
def test_another_reference_or_site_is_missing_not_matched(wanted, label):
    found = resolve([label, "O1"], {"x": wanted, "O1": "O1"})
    assert codes(found.missing.values()) == ["channel_missing"]
    assert list(found.derivations) == ["O1"]


def test_a_bare_electrode_takes_its_only_referenced_form_with_a_warning():
    found = resolve(["EEG C3-A2"], {"C3": "c3"})
    assert found.derivations["C3"].source == "EEG C3-A2"
    assert codes(found.findings) == ["reference_assumed"]
    assert sources(["C3-M2", "C3"], {"C3": "C3"}) == {"C3": "C3"}
    assert sources(["EEG C3-LER"], {"C3": "C3"}) == {"C3": "EEG C3-LER"}


def test_a_referenced_form_is_never_referenced_again():
    assert "C3" in resolve(["C3-M2", "M2"], {"C3": {"reference": "M2"}}).missing
    assert "C3" in resolve(["C3-M2", "M2"], {"C3": {"weights": {"C3": 1, "M2": -1}}}).missing


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [
        (["C3", "C3"], "C3"),
        (["c3", "EEG C3", "C3."], "C3"),
        (["C3-M1", "C3-M2"], "C3"),
        (["C3-M2", "C3"], ["C3-M2", "C3"]),
        (["C3", "M2", "M2"], {"label": "C3", "reference": "M2"}),
        (["C3", "C3", "C4"], {"first_of": ["C3", "C4"]}),
    ],
)
def test_ambiguity_is_refused(labels, wanted):
    assert codes(resolve(labels, {"x": wanted}).rejected.values()) == ["channel_ambiguous"]


def test_a_duplicate_label_is_chosen_by_number():
    assert '"C3#2"' in resolve(["C3", "C4", "C3"]).rejected["C3"].message
    assert resolve(["C3", "C4", "C3"], {"C3": "C3#2"}).derivations["C3"].terms[0].index == 2


@pytest.mark.parametrize(
    ("entry", "source"),
    [
        ({"weights": {"C4": 1, "M1": -0.5, "A2": -0.5, "absent": 0}}, "C4 - 0.5*M1 - 0.5*M2"),
        ({"reference": ["M1", "M2"]}, "C4 - 0.5*M1 - 0.5*M2"),
        ({"label": ["EEG4", "c4"], "reference": "M1"}, "C4 - M1"),
        ({"average": ["C3", "C4"], "reference": "Cz"}, "0.5*C3 + 0.5*C4 - Cz"),
        ({"reference": ["average", "-Cz"]}, "0.5*C4 - 0.5*C3"),
        ({"first_of": ["C4-M1", {"reference": "M1"}, "C3"]}, "C4 - M1"),
        ({"weights": {"C4": -1}}, "- C4"),
    ],
)
def test_a_derivation_has_the_weights_asked_for(entry, source):
    assert sources(REFERENTIAL, {"C4": entry}) == {"C4": source}


def test_an_average_is_not_taken_over_fewer_channels_than_listed():
    assert "x" in resolve(REFERENTIAL, {"x": {"average": ["C3", "F3"]}}).missing


def test_a_channel_against_itself_is_rejected():
    assert (
        resolve(REFERENTIAL, {"Cz": {"reference": "Cz"}}).rejected["Cz"].code == "channel_cancels"
    )


def test_a_common_reference_applies_to_eeg_that_has_none_of_its_own():
    table = {"reference": "Cz", "include": ["EEG", "EMG"], "x": {"label": "C3", "reference": "M2"}}
    expected = {"C3": "C3 - Cz", "C4": "C4 - Cz", "Chin EMG": "Chin EMG", "x": "C3 - M2"}
    assert sources(REFERENTIAL, table) == expected


def test_re_referencing_needs_one_old_reference():
    assert sources(["C3-Cz", "M2-Cz"], {"reference": "M2-Cz"}) == {"C3-Cz": "C3-Cz - M2-Cz"}
    for table in ({"reference": "average"}, {"x": {"label": "C3-M2", "reference": "average"}}):
        found = resolve(["C3-M2", "C4-M1"], table)
        assert set(codes(found.rejected.values())) == {"mixed_references"}
        assert not found.derivations


@pytest.mark.parametrize(
    ("include", "expected"),
    [
        ("all", REFERENTIAL),
        (["all", "-EMG", "-M?"], ["C3", "C4", "Cz", "E1"]),
        (["c*", "-chin*"], ["C3", "C4", "Cz"]),
        (["-Cz"], ["C3", "C4"]),
        (["EOG", "c4"], ["E1", "C4"]),
    ],
)
def test_include_takes_kinds_wildcards_and_exclusions(include, expected):
    assert list(sources([*REFERENTIAL, ("Cannula", "cmH2O")], {"include": include})) == expected


def test_an_included_label_that_a_night_lacks_is_missing():
    assert list(resolve(["C3"], {"include": ["C3", "F3"]}).missing) == ["F3"]


def test_names_are_known_in_advance_only_without_patterns():
    assert parse_channels({"a": "C3", "b": "C4"}, Path()).names == ("a", "b")
    assert parse_channels({"a": "C3", "include": "EMG"}, Path()).names is None
    assert parse_channels(None, Path()).names is None


@pytest.mark.parametrize("unit", ["", "counts"])
def test_an_unknown_unit_is_refused_until_declared(unit):
    labels = [("EEG C3", unit), ("C4", "mV")]
    finding = resolve(labels).rejected["EEG C3"]
    assert finding.code == "unknown_unit" and 'unit = "uV"' in finding.message
    for declared in ({"C3": "uV"}, "c3=uV"):
        found = resolve(labels, unit=declared)
        assert [one.unit for one in found.derivations.values()] == ["µV", "mV"]
        assert not found.findings


def test_a_declared_unit_that_contradicts_the_header_is_recorded():
    found = resolve([("C3", "V")], unit="uv")
    assert (found.derivations["C3"].unit, codes(found.findings)) == ("µV", ["unit_overridden"])


@pytest.mark.parametrize(
    ("invert", "expected"),
    [
        (False, ""),
        (True, "ab"),
        ("TRUE", "ab"),
        ("no", ""),
        (["a"], "a"),
        ("a; b", "ab"),
        ("C4", "b"),
    ],
)
def test_only_the_channels_under_invert_are_flipped(invert, expected):
    found = resolve(["C3-M2", "C4-M1"], {"a": "C3-M2", "b": "C4-M1"}, invert=invert)
    assert "".join(name for name, one in found.derivations.items() if one.inverted) == expected
    assert not found.findings


@pytest.mark.parametrize("options", [{"invert": ["C33"]}, {"unit": {"C33": "mV"}}])
def test_a_setting_for_an_unknown_channel_is_reported(options):
    (finding,) = resolve(["C3"], **options).findings
    assert finding.code == "setting_without_channel" and 'Did you mean "C3"' in finding.message


@pytest.mark.filterwarnings("error")
def test_options_survive_json():
    for options in (ChannelOptions(unit={"C3": "mV"}, invert=["C4"]), ChannelOptions(unit="V")):
        assert ChannelOptions.model_validate_json(options.model_dump_json()) == options


@pytest.mark.parametrize("options", [{"unit": "Ohm"}, {"unit": 3}, {"invert": -1}, {"invert": [1]}])
def test_a_meaningless_option_is_refused(options):
    with pytest.raises(ValidationError):
        ChannelOptions(**options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"C3": 3}, "label in quotes"),
        ({"C3": []}, "label in quotes"),
        ({"C3": {"wieghts": {}}}, 'Did you mean "weights"'),
        ({"C3": {"weights": {"C3": "1"}}}, "must be a number"),
        ({"C3": {"weights": {"C3": 0}}}, "must not be 0"),
        ({"C3": {"weights": {"C3": 1}, "label": "C3"}}, "not both"),
        ({"C3": {"first_of": "C3"}}, "takes a list"),
        ({"montage": "montage.csv"}, "montage_file"),
        ({"exclude": ["Fp1"]}, "include"),
        ({"montage_file": "absent.csv"}, "does not exist"),
        (["C3"], "must be a table"),
    ],
)
def test_a_wrong_table_is_refused_with_the_remedy(table, message, tmp_path):
    with pytest.raises(StudyError, match=message):
        parse_channels(table, tmp_path)


def test_an_annotations_channel_gets_the_studys_name():
    table = {"left": "C3-M2", "right": {"label": "C4", "reference": "M1"}}
    found = resolve(["EEG C3-A2", "C4", "M1"], table)
    labels = ["left", "C3-M2", "c3", "EEG C4-A1", "M1", "Airflow"]
    assert list(map(found.study_name, labels)) == ["left", "left", "left", "right", None, None]


def test_plans_and_derivations_can_be_stored():
    table = {"C4": {"first_of": [{"reference": ["M1", "M2"]}]}}
    plan = parse_channels(table, Path())
    assert pickle.loads(pickle.dumps(plan)) == plan
    derivation = resolve(REFERENTIAL, table, invert=True).derivations["C4"]
    assert Derivation.from_json(json.loads(json.dumps(derivation.to_json()))) == derivation


MONTAGE = "new_channels,C3,C4,Cz,M2\nleft,1,0,0,-1\nmiddle,0.25,0.75,0,-1\n"
REREFERENCE = "referenceChannels,toBeReferencedChannels,newImplicitRefChannelLabel\n"


@pytest.fixture
def from_files(tmp_path):
    def resolve_written(labels, table=None, encoding="utf-8", **texts):
        for key, text in texts.items():
            (tmp_path / key).write_text(text, encoding=encoding)
        found = resolve(labels, {**(table or {}), **{key: key for key in texts}}, tmp_path)
        problems = {name: one.code for name, one in {**found.missing, **found.rejected}.items()}
        return {name: one.source for name, one in found.derivations.items()} | problems

    return resolve_written


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text", [MONTAGE, "My montage\r\n\r\n" + MONTAGE.replace(",", ";").replace(".", ",")]
)
def test_a_montage_makes_its_channels_and_unused_ones_survive(from_files, text, encoding):
    expected = {"left": "C3 - M2", "middle": "0.25*C3 + 0.75*C4 - M2", "Cz": "Cz"}
    assert from_files(REFERENTIAL, encoding=encoding, montage_file=text) == expected


def test_a_night_that_lacks_an_electrode_loses_only_the_rows_that_use_it(from_files):
    found = from_files(["C3", "M2"], montage_file=MONTAGE)
    assert found == {"left": "C3 - M2", "middle": "channel_missing"}


def test_every_row_of_a_re_reference_file_applies(from_files):
    found = from_files(REFERENTIAL, rereference_file=REREFERENCE + "M2,C3 M1,\nM1 M2,C4,\n")
    assert found == {"C3": "C3 - M2", "C4": "C4 - 0.5*M1 - 0.5*M2", "Cz": "Cz"}


def test_the_implicit_reference_is_a_channel_of_zeros(from_files):
    found = from_files(["C3", "M2"], rereference_file=REREFERENCE + "M1 M2,all,M1\n")
    assert found == {"C3": "C3 - 0.5*M2"}
    found = from_files(["C3", "M2"], rereference_file=REREFERENCE + "M2,all,Cz\n")
    assert found == {"C3": "C3 - M2", "Cz": "- M2"}


def test_a_channel_to_re_reference_that_is_not_there_is_reported(tmp_path):
    (tmp_path / "rows.csv").write_text(REREFERENCE + "M2,C33 C4 Fz,Fz\n")
    (finding,) = resolve(REFERENTIAL, {"rereference_file": "rows.csv"}, tmp_path).findings
    assert 'lists "C33",' in finding.message


def test_a_column_of_remarks_is_no_channel(from_files):
    text = "new_channels,C3,M2,Notes\nleft,1,-1,checked\n"
    assert from_files(["C3", "M2"], montage_file=text) == {"left": "C3 - M2"}


def test_a_channel_in_two_rows_is_refused(from_files):
    found = from_files(["C3", "M1", "M2"], rereference_file=REREFERENCE + "M1,C3\nM2,C3\n")
    assert found == {"C3": "channel_ambiguous"}


def test_re_referencing_comes_before_the_montage_and_the_names(from_files):
    found = from_files(
        REFERENTIAL,
        {"x": "both"},
        rereference_file=REREFERENCE + "M2,C3,\nM1,C4,\n",
        montage_file="new_channels,C3,C4\nboth,1,1\n",
    )
    assert found == {"x": "C3 - M2 + C4 - M1"}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"montage_file": "new_channels,C3\na,one\n"}, "line 2"),
        ({"montage_file": "new_channels,C3\na,0\n"}, "line 2"),
        ({"montage_file": "new_channels,C3\na,1\na,2\n"}, "line 3"),
        ({"montage_file": "new_channels,C3,M2\na,1,n/a\n"}, "line 2"),
        ({"montage_file": "new_channels,C3\n"}, "no channel"),
        ({"rereference_file": REREFERENCE + "M1,,\n"}, "line 2"),
        ({"rereference_file": MONTAGE}, "no column"),
    ],
)
def test_a_wrong_file_is_refused_with_its_place(from_files, texts, message):
    with pytest.raises(StudyError, match=message):
        from_files(REFERENTIAL, **texts)


def test_the_amplitude_limit_is_in_a_derivations_json_only_when_it_is_changed():
    usual = resolve(["C3"], amplitude_limit_uv=1000).derivations["C3"]
    assert list(usual.to_json()) == ["name", "terms", "inverted"]
    raised = resolve(["C3"], amplitude_limit_uv=5000).derivations["C3"]
    assert Derivation.from_json(raised.to_json()).amplitude_limit_uv == 5000


@pytest.mark.parametrize("limit", [0, -1, 2e9, float("nan"), float("inf"), "high"])
def test_an_amplitude_limit_out_of_range_is_refused(limit):
    with pytest.raises(ValidationError):
        ChannelOptions(amplitude_limit_uv=limit)
