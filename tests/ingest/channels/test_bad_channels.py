"""Channels that a study calls bad, and channels that are no EEG."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from sleeplake.ingest.channels import ChannelOptions, parse_channels, resolve_channels
from sleeplake.ingest.signals import ChannelHeader
from support.short_nights import STAGES, sleep_eeg
from support.studies import RECORDINGS, ingest, write_edf, write_night, write_study
from support.study_files import lay_out, load, refusal

SCALP = ["F3", "F4", "C3", "C4", "O1", "O2"]
RECORDED = [*SCALP, "M1", "M2"]
DERIVED = ["F3-M2", "EEG C3-A2", "C4-M1", "LOC-A2"]
MARKED, NEEDS = ("marked_bad", "info"), ("needs_bad_channel", "warning")


def resolve(labels, table=None, bad=(), folder=Path(), auxiliary=None, **options):
    headers = [
        label if isinstance(label, ChannelHeader) else ChannelHeader(index, label, "uV", 100.0)
        for index, label in enumerate(labels)
    ]
    plan = parse_channels(table, folder, auxiliary)
    selections = options.pop("selections", [None])
    chosen = ChannelOptions(bad_channels=bad, **options)
    return resolve_channels(headers, plan, chosen, selections=selections).with_auxiliary


def rejected(found):
    return {name: (one.code, one.severity) for name, one in found.rejected.items()}


def weights(found, name):
    return {term.label: term.weight for term in found.derivations[name].terms}


def remarks(found):
    return {(one.code, one.severity) for one in found.findings}


@pytest.mark.parametrize("text", ["left", "LEFT", "EEG C3-A2", "c3:m2", "C3"])
def test_a_bad_channel_is_known_by_its_name_its_label_or_its_electrode(text):
    found = resolve(DERIVED, {"left": "C3-M2", "right": "C4-M1"}, [text])
    assert rejected(found) == {"left": MARKED}
    assert list(found.derivations) == ["right"] and not found.findings


def test_a_name_counts_for_more_than_the_label_of_a_swapped_electrode():
    assert rejected(resolve(SCALP, {"C3": "C4", "C4": "C3"}, ["C3"])) == {"C3": MARKED}


@pytest.mark.parametrize("cell", ["F4,O2", "F4; O2;", " o2 | f4", "F4 O2", "F4\nO2", ["F4, O2"]])
def test_several_names_may_be_separated_in_any_usual_way(cell):
    found = resolve(RECORDED, bad=cell)
    assert list(found.rejected) == ["F4", "O2"] and not found.findings


def test_a_space_within_a_label_separates_nothing():
    found = resolve(["EEG", "EEG C3", "C3 M1"], bad="EEG C3")
    assert "EEG" in found.derivations and not found.findings


def test_words_that_could_be_one_channel_or_two_get_a_warning():
    found = resolve(["F3-C3", "F3", "C3"], bad="F3 C3")
    assert remarks(found) == {("setting_ambiguous", "warning")}


@pytest.mark.parametrize("text", ["F44", "F4 Pz", "C3-M1", "F*", "0"])
def test_a_name_that_matches_nothing_gets_a_warning(text):
    found = resolve(RECORDED, bad=text)
    assert not found.rejected and remarks(found) == {("setting_without_channel", "warning")}


def written_average(decimals):
    rows = [
        ",".join([row, *(f"{(row == column) - 1 / 6:.{decimals}f}" for column in SCALP)])
        for row in SCALP
    ]
    return "\n".join([",".join(["new_channels", *SCALP]), *rows])


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ({"reference": "average"}, ""),
        ({"reference": SCALP}, ""),
        ({name: {"reference": "average"} for name in SCALP}, ""),
        ({"rereference_file": "f.csv"}, "referenceChannels,toBeReferencedChannels\nEEG,EEG"),
        ({"montage_file": "f.csv"}, written_average(2)),
        ({"montage_file": "f.csv"}, written_average(6)),
    ],
    ids=range(6),
)
def test_every_way_to_an_average_reference_leaves_a_bad_channel_out(tmp_path, table, text):
    (tmp_path / "f.csv").write_text(text)
    found = resolve(RECORDED, table, ["F4"], tmp_path)
    assert rejected(found) == {"F4": MARKED}
    expected = {"C3": 0.8, "F3": -0.2, "C4": -0.2, "O1": -0.2, "O2": -0.2}
    assert weights(found, "C3") == pytest.approx(expected)
    assert remarks(found) == {("made_without_bad_channel", "info")}


def test_a_channel_that_is_bad_by_its_name_takes_its_electrode_out_of_the_average():
    found = resolve(RECORDED, {"left": "C3", "right": "C4", "reference": "average"}, ["left"])
    assert rejected(found) == {"left": MARKED} and "C3" not in weights(found, "right")


@pytest.mark.parametrize(
    "table",
    [
        {"C3": "C3", "reference": ["M1", "M2"]},
        {"C3": {"reference": ["M1", "M2"]}},
        {"C3": {"weights": {"C3": 1, "M1": -0.5, "M2": -0.5}}},
    ],
)
def test_linked_mastoids_become_the_good_one_with_a_warning(table):
    found = resolve(RECORDED, table, ["A2"])
    assert weights(found, "C3") == {"C3": 1, "M1": -1}
    assert remarks(found) == {("made_without_bad_channel", "warning")}
    assert rejected(resolve(RECORDED, table, ["M1", "M2"])) == {"C3": NEEDS}


def test_a_mean_of_channels_does_without_a_bad_one_until_none_is_left():
    table = {"frontal": {"average": ["F3", "F4"], "reference": "M1"}}
    assert weights(resolve(RECORDED, table, ["F4"]), "frontal") == {"F3": 1, "M1": -1}
    assert rejected(resolve(RECORDED, table, ["F3", "F4"])) == {"frontal": MARKED}


def test_a_bad_mean_does_not_make_its_electrodes_bad():
    table = {"frontal": {"average": ["F3", "F4"]}, "F3": "F3"}
    assert rejected(resolve(RECORDED, table, ["frontal"])) == {"frontal": MARKED}


@pytest.mark.parametrize(
    ("labels", "table", "bad"),
    [
        (RECORDED, {"C3": {"reference": "M2"}}, "M2"),
        (RECORDED, {"C3": {"weights": {"C3": 1, "M1": -0.3, "M2": -0.7}}}, "M2"),
        (DERIVED, {"C3": "C3-M2"}, "M2"),
        (["C3", "C4"], {"C3": "C3", "reference": "average"}, "C4"),
    ],
)
def test_a_channel_that_needs_a_bad_electrode_is_rejected_with_the_reason(labels, table, bad):
    found = resolve(labels, table, [bad])
    assert rejected(found) == {"C3": NEEDS}
    assert f'without "{bad}"' in found.rejected["C3"].message and not found.findings


def test_a_bad_reference_that_cancels_does_no_harm():
    found = resolve(["F3-M2", "C3-M2", "O1-M2"], {"reference": "average"}, ["M2"])
    assert len(found.derivations) == 3 and not found.findings


def test_the_electrode_that_a_file_was_recorded_against_can_be_bad(tmp_path):
    header = "referenceChannels,toBeReferencedChannels,newImplicitRefChannelLabel\n"
    (tmp_path / "f.csv").write_text(header + "M1 M2,C3,M1")
    found = resolve(["C3", "C4", "M2"], {"rereference_file": "f.csv"}, ["M1"], tmp_path)
    assert weights(found, "C3") == {"C3": 1, "M2": -1} and rejected(found) == {"C4": NEEDS}


def test_first_of_passes_over_a_bad_choice_but_not_a_bad_name():
    table = {"central": {"first_of": ["C3-M2", "Cz-M1", "C4-M1"]}}
    for bad in ("C3", "M2"):
        found = resolve(DERIVED, table, [bad])
        assert weights(found, "central") == {"C4-M1": 1}
        assert remarks(found) == {("made_without_bad_channel", "warning")}
    for bad in (["central"], ["C3", "C4"]):
        assert rejected(resolve(DERIVED, table, bad)) == {"central": MARKED}


def test_an_auxiliary_channel_can_be_bad():
    auxiliary = {"eye": "LOC-A2"}
    assert rejected(resolve(DERIVED, None, ["eye"], auxiliary=auxiliary)) == {"eye": MARKED}
    assert rejected(resolve(DERIVED, None, ["M2"], auxiliary=auxiliary))["eye"] == NEEDS


def test_invert_may_list_a_channel_that_is_bad():
    assert not resolve(DERIVED, {"left": "C3-M2"}, ["left"], invert=["C3"]).findings


def bad_channels(study):
    return {spec.id: spec.channel_options.bad_channels for spec in study.recordings}


def test_a_manifests_cell_adds_to_the_entrys_list(tmp_path):
    head = '[[recordings]]\nmanifest = "nights.csv"\nbad_channels = ["O1"]'
    cells = 'signal,Bad channels\na.edf,"F4, C3"\nb.edf,\nc.edf,n/a\nd.edf,None\ne.edf,"[\'1\', 2]"'
    assert bad_channels(load(tmp_path, head, nights_csv=cells)) == {
        "a": ("C3", "F4", "O1"),
        **dict.fromkeys("bcd", ("O1",)),
        "e": ("1", "2", "O1"),
    }


def test_a_table_names_nights_by_their_final_ids(tmp_path):
    lay_out(tmp_path, "a.edf", "b.edf", "c.edf")
    head = '[[recordings]]\nsignal = "{id}.edf"\nid = "x-{id}"\nskip_ids = ["x-c"]\n'
    table = '[recordings.bad_channels]\n"*" = ["O1"]\nx-a = "F4"\nx-c = ["C3"]\n'
    assert bad_channels(load(tmp_path, head + table)) == {"x-a": ("F4", "O1"), "x-b": ("O1",)}
    assert '"x-d", but no night' in refusal(tmp_path, head + table + 'x-d = ["F4"]')
    assert "id in quotes" in refusal(tmp_path, head + table + 'x.b = ["F4"]')


ANALYSES = """
[analyses.noise]
detector = "artifacts"
[analyses.peaks]
detector = "frequency_peaks"
pool_channels = true
[analyses.pooled]
detector = "spisop_spindles"
threshold_scope = "pooled"
exclude = ["noise"]
[analyses.mean]
detector = "spisop_slow_oscillations"
average_channels = true
[analyses.controls]
detector = "non_events"
of = "pooled"
"""


def test_bad_channels_change_their_own_night_as_if_they_were_not_recorded(tmp_path):
    channels = {name: sleep_eeg(seed) for seed, name in enumerate(["C3", "C4", "F3"])}
    write_night(tmp_path, "without", channels, STAGES)
    write_night(tmp_path, "with", {**channels, "F4": 3 * sleep_eeg(3)}, STAGES)
    write_night(tmp_path, "ruined", {"C3": sleep_eeg(4), "C4": sleep_eeg(5)}, STAGES)
    rest = '[channels]\nreference = "average"\n' + ANALYSES
    ingest(tmp_path, rest)
    head = RECORDINGS + 'bad_channels = { with = ["F4"], ruined = ["C3", "C4"] }\n'
    run = sleeplake.run_study(write_study(tmp_path, rest, head), jobs=1)
    assert not run.failures
    assert {work.recording_id for work in run.work} == {"with", "ruined"}
    lake = sleeplake.connect(tmp_path / "study.toml")
    for table, analysis in (("spindles", "pooled"), ("slow_oscillations", "mean")):
        rows = lake.scan(table).filter(analysis=analysis).collect().sort("channel", "onset_s")
        one, other = (
            rows.filter(recording_id=night).drop("recording_id") for night in ("with", "without")
        )
        assert len(one) > 0
        assert_frame_equal(one, other)
    for table in ("channels", "results"):
        sql = f"SELECT DISTINCT status FROM {table} WHERE recording_id = 'ruined' OR channel = 'F4'"
        assert lake.sql(sql).rows() == [("rejected",)]
    sql = "SELECT DISTINCT code, severity FROM findings WHERE recording_id = 'ruined'"
    assert lake.sql(sql).rows() == [MARKED]


def fif_night(folder):
    info = mne.create_info(["C3", "C4", "Pleth"], 100, ["eeg", "eeg", "misc"])
    info["bads"] = ["C4", "Pleth"]
    samples = np.array([sleep_eeg(seed) for seed in range(3)]) * 1e-6
    mne.io.RawArray(samples, info, verbose="error").save(folder / "a_raw.fif", verbose="error")
    return '[[recordings]]\nsignal = "a_raw.fif"\n'


def bids_night(folder):
    (eeg := folder / "bids/sub-1/eeg").mkdir(parents=True)
    write_edf(eeg / "sub-1_task-sleep_eeg.edf", {"C3": sleep_eeg(0), "C4": sleep_eeg(1)})
    rows = "name\ttype\tstatus\nC3\tEEG\tgood\nC4\tEEG\tbad\n"
    (eeg / "sub-1_task-sleep_channels.tsv").write_text(rows)
    return '[[recordings]]\nbids = "bids"\n'


@pytest.mark.parametrize("write", [fif_night, bids_night])
def test_a_files_own_marks_get_a_warning_until_the_study_decides(tmp_path, write):
    head = write(tmp_path)

    def outcome(line):
        lake = ingest(tmp_path, "", head + line)
        messages = lake.sql("SELECT message FROM findings WHERE code = 'marked_bad_in_file'")
        status = lake.sql("SELECT status FROM channels WHERE channel = 'C4'").item()
        return status, messages["message"].to_list()

    status, (message,) = outcome("")
    assert status == "ok" and json.dumps(["C4"]) in message
    assert "bad_channels_from_files = true" in message
    assert outcome("bad_channels_from_files = true") == ("rejected", [])
    assert outcome("bad_channels_from_files = false") == ("ok", [])
    assert outcome('bad_channels = ["C4"]') == ("rejected", [])


def not_eeg(labels, table=None, **options):
    found = resolve(labels, table or {"include": ["all"]}, **options)
    return [one.channel for one in found.findings if one.code == "not_eeg"]


def test_a_channel_that_is_no_eeg_gets_a_warning():
    others = ["EOG(L)", "E1-M2", "Chin1", "Chin2", "Chin3", "EKG", "Thorax", "Airflow"]
    assert not_eeg(["C3", *others]) == others
    assert not_eeg(["C3", "LOC"], {"C3": "C3", "x": "LOC"}) == ["x"]
    assert not_eeg(["X1", "X2", "X3", "X4"], {"C3": "X1", "LOC": "X2"}) == ["LOC"]
    assert not_eeg(["C3", "LOC"], auxiliary={"LOC": "LOC"}) == []


@pytest.mark.parametrize(
    "labels",
    [
        [f"E{number}" for number in range(1, 129)],
        [f"{shaft} {number}" for shaft in ("LOC", "RH", "TIB") for number in range(1, 9)],
        ["Temp1", "Temporal L", "PreS", "Hip1-Hip2", "ECoG", "LFP", "C3 stim"],
        ["M1", "A2", "EEG L", "AF7", "CH1", "ELA", "1"],
        [ChannelHeader(0, "G12", "V", 100.0, "other")],
    ],
    ids=range(5),
)
def test_unusual_eeg_gets_no_such_warning(labels):
    assert not_eeg(labels) == []


@pytest.mark.parametrize(
    ("selections", "expected"),
    [
        ([["C3"]], []),
        ([["C3"], ["Chin"]], []),
        ([["C3", "chin"]], ["Chin"]),
        ([["C3"], None], ["Chin"]),
    ],
)
def test_the_warning_is_for_analyses_that_take_it_with_the_eeg(selections, expected):
    assert not_eeg(["C3", "Chin"], selections=selections) == expected
