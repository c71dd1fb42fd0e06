import codecs
import pickle
from typing import Annotated, Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field

from sleeplake.core.errors import StudyError
from sleeplake.detectors.parameters import Settings
from sleeplake.detectors.registry import BUILT_IN, find_detector
from sleeplake.ingest.study import load_study, study_folders
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import OPTION_MODELS, SourceKeys
from sleeplake.ingest.study.validation import validated
from support.study_files import ONE_NIGHT, lay_out, load, nights, refusal

STUDY = """\
store = "résultats"

[[recordings]]
cohort = "Tübingen"
signal = "new/{id}.edf"
scoring = "text/{id}.txt"
invert = true

[channels]
C3 = { label = "C3", reference = "M2" }

[analyses.fast]
detector = "spisop_spindles"
center_hz = 13.5
envelope = "hilbert"
"""
FAST = ONE_NIGHT + '[analyses.fast]\ndetector = "spisop_spindles"\n'


def meaning(study):
    return study.store, study.recordings, study.channels, study.analyses


def capitals(text):
    for word in ("store", "recordings", "signal", "channels", "analyses", "detector", "label"):
        text = text.replace(word, word.title())
    for word in ("center_hz", "true", "hilbert", "spisop_spindles", "{id}"):
        text = text.replace(word, word.upper())
    return text


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + STUDY.encode(),
        STUDY.encode("utf-16"),
        STUDY.encode("cp1252"),
        STUDY.replace("\n", "\r\n"),
        capitals(STUDY),
        STUDY.replace("/", "\\"),
        STUDY.replace("/", "\\\\"),
        STUDY.replace("/", "\\").replace('"', "'"),
        STUDY.replace("13.5", "13,5"),
        STUDY.replace("13.5", '"13.5"').replace("ü", "u\u0308"),
        STUDY.replace(" = ", "\u00a0=\u00a0").replace('"Tübingen"', "“Tübingen”"),
        STUDY.replace("[[recordings]]", "[recordings]"),
        STUDY.replace("ü", "\\u00fc").replace('"résultats"', '"résultats\\"'),
    ],
    ids=range(13),
)
def test_a_study_means_the_same_however_it_was_saved(tmp_path, saved):
    lay_out(tmp_path, "new/a.edf", "text/a.txt")
    expected = load(tmp_path, STUDY)
    assert nights(expected) == {"a": ("new/a.edf", "text/a.txt")}
    assert meaning(load(tmp_path, saved)) == meaning(expected)


def test_a_backslash_before_n_or_t_separates_folders(tmp_path):
    study = load(tmp_path, '[[recordings]]\nsignal = "data\\new\\test.edf"')
    assert nights(study) == {"test": ("data/new/test.edf", None)}


def test_a_decimal_comma_is_announced_and_a_thousand_is_refused(tmp_path):
    assert "line 5: the comma" in load(tmp_path, FAST + "center_hz = 13,5").warnings[0]
    assert "decimal point" in refusal(tmp_path, FAST + "max_amplitude_uv = 1,000")


def test_commas_in_a_list_over_several_lines_stay_commas(tmp_path):
    text = ONE_NIGHT + '[analyses.p]\ndetector = "frequency_peaks"\nslow_spindle_hz = [\n9,11\n]'
    assert load(tmp_path, text).analyses["p"].parameters.slow_spindle_hz == (9, 11)


def test_a_study_survives_pickling(tmp_path):
    lay_out(tmp_path, "new/a.edf")
    study = load(tmp_path, STUDY)
    assert pickle.loads(pickle.dumps(study)) == study


def test_paths_start_from_the_study_file_not_the_working_folder(tmp_path, monkeypatch):
    lay_out(tmp_path, "a [1]*/night.edf", "a [1]*/sql/x.sql")
    (tmp_path / "a [1]*/study.toml").write_text('queries="sql"\n[[recordings]]\nsignal="{id}.edf"')
    monkeypatch.chdir(tmp_path)
    study = load_study("a [1]*")
    assert study.recordings[0].signal == tmp_path / "a [1]*/night.edf"
    assert (study.store, study.queries) == (tmp_path / "a [1]*/lake", tmp_path / "a [1]*/sql")


def test_the_store_is_found_without_the_recordings(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    assert study_folders(tmp_path / "study.toml") == (tmp_path / "résultats", None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('stor = "x"', 'line 1: unknown key "stor". Did you mean "store"?'),
        (
            ONE_NIGHT * 2 + "stage_code = 1",
            'line 5: unknown key "stage_code". Did you mean "stage_codes"?',
        ),
        (ONE_NIGHT + 'store = "x"', "line 3: store belongs at the top of the file"),
        (
            FAST + "centre_hz = 1",
            'line 5, in [analyses.fast]: unknown key "centre_hz". Did you mean "center_hz"?',
        ),
        (FAST + "swep = 1", 'Did you mean "sweep"?'),
        (FAST + "center_hz = true", "center_hz must be a number, not true."),
        (FAST + "filter_passes = true", "filter_passes must be a number, not true."),
        (ONE_NIGHT + "epoch_s = true", "line 3: epoch_s must be a number, not true."),
        (FAST + 'min_hz = "low"', 'min_hz must be a number, not "low".'),
        (FAST + "min_hz = nan", "min_hz must be a finite number"),
        (FAST + 'envelope = "x"', 'envelope must be "rms" or "hilbert", not "x".'),
        (FAST + 'stages = ["N5"]', '"N5" is not a stage'),
        (FAST + "stages = [2]", "each item of stages must be text in quotes, not 2."),
        (FAST + "min_hz = 1\nMIN_HZ = 2", "given twice"),
        (ONE_NIGHT + "epoch_s = 0", "epoch_s must be at least 1, not 0."),
        (ONE_NIGHT + 'stage_codes = "asm"', 'Did you mean "aasm"?'),
        (ONE_NIGHT + 'unit = { C3 = "CHOOSE" }', 'line 3: unit.C3 is still "CHOOSE"'),
        (ONE_NIGHT + "lights_off_s = 90\nlights_on_s = 60", "is not after lights off"),
        (ONE_NIGHT + 'bids = "."', "bids and signal both name nights"),
        (ONE_NIGHT + "[channels]\nC4 = 'C4'\nC3 = 3", "line 5: [channels] C3"),
        (ONE_NIGHT + '[analyses]\ndetector = "spectra"', "such as [analyses.fast]"),
        (ONE_NIGHT + "[analyses.a]\nmin_hz = 1", "line 3, in [analyses.a]: the analysis needs"),
        (ONE_NIGHT + '[analyses.a]\ndetector = "spectrum"', 'Did you mean "spectra"?'),
        (ONE_NIGHT + '[analyses.a]\ndetector = "non_events"', "of is missing"),
        ("[[recordings]]\ncohort = 1", "names no nights"),
        ("", "the study names no recordings"),
        ("\nstore = lake", "line 2: `store = lake` is not valid TOML. Put text in"),
        ('store = "a"\nstore = "b"', "repeats a key"),
        ('store = "study.toml"\n' + ONE_NIGHT, "is a file"),
        ('store = "D:\\lake"\n' + ONE_NIGHT, "Windows drive"),
        ('queries = "none"\n' + ONE_NIGHT, "there is no folder none"),
        ("a = " + "[" * 5000 + "]" * 5000, "nest more than"),
        ("a." * 40 + "a = 1", "nest more than"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_fault_gives_one_line_with_place_and_cause(tmp_path, text, expected):
    message = refusal(tmp_path, text)
    assert message.startswith("study.toml")
    assert expected in message
    assert "\n" not in message


def test_a_missing_study_points_to_init(tmp_path):
    with pytest.raises(StudyError, match="sleeplake init"):
        load_study(tmp_path)


def test_lines_are_counted_past_comments_and_long_values(tmp_path):
    text = (
        '# [[recordings]] = "\n[[recordings]]\nsignal = "a.edf" # [\n'
        'cohort = """x\nepoch_s = 1"""\n'
        'skip_ids = [\n"]",\n]\n[recordings.stage_codes]\n0 = "W"\n'
        '[[recordings]]\nsignal = "b.edf"\n"epoch_s" = 0'
    )
    assert refusal(tmp_path, text).startswith("study.toml, line 13: epoch_s")


class Band(Settings):
    low_hz: Annotated[float, Field(gt=0)] = 1
    kind: Literal["fir", "iir"] = "fir"


class Nested(Settings):
    band: float | Band | None = None
    bands: tuple[Band, ...] = ()
    named: dict[str, Band] = Field(default_factory=dict)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"band": {"lo_hz": 1}}, 'unknown key "lo_hz" in band. Did you mean "low_hz"?'),
        ({"bands": [{}, {"knd": 1}]}, 'Did you mean "kind"?'),
        ({"named": {"Sigma": {"LOW_HZ": True}}}, "named.Sigma.low_hz must be a number"),
        ({"band": {"low_hz": 0}}, "band.low_hz must be more than 0, not 0."),
        ({"band": "x"}, 'must be a number or a table, as in { key = value }, not "x".'),
    ],
)
def test_nested_tables_are_checked_in_the_same_words(table, expected):
    with pytest.raises(StudyError) as caught:
        validated(Nested, table, Place("study.toml"))
    assert expected in str(caught.value)


NUMBERS = ["0", "-1", "2", "1e308", "9" * 30, "0.5", "inf"]
TEXTS = ["", "N2", "a", "{id}", "*/**/{subject}", "/", "\\u0000", "{", ".."]
OTHERS = ["true", "1979-05-27", "07:32:00", "[]", "{}"]
ATOMS = st.sampled_from([*NUMBERS, *map('"{}"'.format, TEXTS), *OTHERS])
VALUES = st.one_of(ATOMS, ATOMS.map("[{}]".format), ATOMS.map("{{ a = {} }}".format))


def loads_or_is_refused(folder, text):
    try:
        return bool(load(folder, text).recordings)
    except StudyError as error:
        return "Input should" not in str(error) and "pydantic" not in str(error)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "inner"
    lay_out(folder, "new/a.edf", "text/a.txt")
    return folder


@settings(max_examples=250)
@given(st.data(), st.sampled_from(sorted(BUILT_IN)), VALUES, st.booleans())
def test_any_parameter_value_loads_or_is_refused(scratch, data, detector, value, swept):
    key = data.draw(st.sampled_from(list(find_detector(detector).parameters.model_fields)))
    line = f"sweep.{key} = [{value}]" if swept else f"{key} = {value}"
    assert loads_or_is_refused(scratch, f'{ONE_NIGHT}[analyses.a]\ndetector = "{detector}"\n{line}')


@settings(max_examples=250)
@given(st.sampled_from([*SourceKeys.model_fields, *OPTION_MODELS]), VALUES)
def test_any_recording_value_loads_or_is_refused(scratch, key, value):
    head = "[[recordings]]\n" if key in ("signal", "manifest", "bids", "nsrr") else ONE_NIGHT
    assert loads_or_is_refused(scratch, f"{head}{key} = {value}")


@settings(max_examples=200)
@given(
    st.integers(0, len(STUDY)), st.integers(0, 12), st.text("\"'\\[]{}=,.#\n “”a1\0", max_size=5)
)
def test_any_slip_of_the_keyboard_loads_or_is_refused(scratch, start, length, typed):
    assert loads_or_is_refused(scratch, STUDY[:start] + typed + STUDY[start + length :])
