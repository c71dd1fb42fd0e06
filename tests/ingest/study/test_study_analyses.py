import pytest

from sleeplake.ingest.study.analyses import expand_sweep
from sleeplake.ingest.study.document import Place
from support.study_files import ONE_NIGHT, load, refusal

CHANNELS = '[channels]\nC3 = "C3"\nC4 = "C4"\n'


def analysis(name, detector, *lines):
    return "\n".join([f"[analyses.{name}]", f'detector = "{detector}"', *lines, ""])


def spindles(name, *lines):
    return analysis(name, "spisop_spindles", *lines)


def test_analyses_come_after_those_they_build_on(tmp_path):
    text = (
        analysis("control", "non_events", 'of = "fast"')
        + spindles("fast", 'center_hz = "peaks"', 'exclude = "bad"')
        + analysis("peaks", "frequency_peaks")
        + analysis("bad", "artifacts")
    )
    analyses = load(tmp_path, ONE_NIGHT + text).analyses
    assert list(analyses) == ["peaks", "bad", "fast", "control"]
    assert set(analyses["fast"].upstream) == {"peaks", "bad"}
    assert (analyses["fast"].table, analyses["fast"].columns) == ("spindles", ())


def test_channels_take_the_spelling_of_the_study(tmp_path):
    study = load(tmp_path, ONE_NIGHT + CHANNELS + spindles("a", 'channels = ["c4", "C4"]'))
    assert study.analyses["a"].parameters.channels == ("C4",)


@pytest.mark.parametrize(
    "text",
    [
        spindles("a", 'channels = "C3"') + analysis("b", "non_events", 'of = "a"'),
        spindles("a", "average_channels = true")
        + analysis("b", "non_events", 'of = "a"', 'channels = "mean"'),
        analysis("a", "frequency_peaks", 'channels = "C3"', "pool_channels = true")
        + spindles("b", 'center_hz = "a"'),
        analysis("a", "frequency_peaks", 'channels = "C3"')
        + spindles("b", 'center_hz = "a"', 'center_channel = "C3"'),
        analysis("a", "artifacts", 'channels = ["C3", "C4"]') + spindles("b", 'exclude = "a"'),
    ],
    ids=range(5),
)
def test_a_narrower_upstream_is_allowed_where_it_suffices(tmp_path, text):
    assert load(tmp_path, ONE_NIGHT + CHANNELS + text).analyses["b"].upstream == ("a",)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            spindles("a", 'exclude = ["artefacts"]') + analysis("artifacts", "artifacts"),
            'line 8, in [analyses.a]: there is no analysis "artefacts". Did you mean "artifacts"?',
        ),
        (spindles("a", 'exclude = "b"') + analysis("b", "spectra"), '"b" writes spectra, not'),
        (spindles("a", 'center_hz = "b"') + spindles("b"), "not frequency_peaks"),
        (spindles("a", 'exclude = "b"') + spindles("b", 'exclude = "a"'), "a needs b needs a"),
        (spindles("a", 'exclude = "a"'), "a needs a"),
        (spindles("a", 'center_hz = "peak_hz"'), "neither an analysis nor a column"),
        (spindles("a", 'center_column = "hz"'), 'has a column "hz"'),
        (spindles("a", 'channels = ["C33"]'), 'no channel "C33" under [channels]. Did you mean'),
        (spindles("a", "channels = []"), "channels is empty"),
        (spindles("a") + spindles("A"), "already taken"),
        (spindles('" "'), "cannot name an analysis"),
        (
            analysis("bad", "artifacts", 'channels = "C3"') + spindles("a", 'exclude = "bad"'),
            '"bad", which does not analyse C4',
        ),
        (
            analysis("p", "frequency_peaks", 'channels = "C3"') + spindles("a", 'center_hz = "p"'),
            '"p", which does not analyse C4',
        ),
        (
            analysis("p", "frequency_peaks")
            + spindles("a", 'center_hz = "p"', "average_channels = true"),
            "none for their average",
        ),
        (
            spindles("a", "average_channels = true") + spindles("b", 'exclude = "a"'),
            "nothing would be left out",
        ),
        (spindles("a", "sweep.center_hz = 12"), "must be a list of the values to try"),
        (spindles("a", "sweep.center_hz = []"), "must be a list of the values to try"),
        (spindles("a", "sweep = {}"), "sweep is empty"),
        (spindles("a", "sweep.center_hz = [12, 12.0]"), 'both "a_center_hz_12"'),
        (spindles("a", "sweep.centre_hz = [12]"), "line 8, in [analyses.a]: unknown key"),
        (spindles("a", "sweep.min_hz = [1, true]"), "line 8, in [analyses.a]: min_hz must be"),
        (spindles("a", 'sweep.detector = ["spectra"]'), "cannot be swept"),
        (spindles("a", "sweep.center_hz = [12]") + spindles("a_center_hz_12"), "already taken"),
        (
            spindles("a", *(f"sweep.key{n} = {list(range(100))}" for n in range(5))),
            "10,000,000,000 combinations, and the limit is 256",
        ),
        (
            spindles("a", "sweep.center_hz = [12, 13]") + analysis("b", "non_events", 'of = "a"'),
            "sweep over them. Choose from: a_center_hz_12, a_center_hz_13.",
        ),
    ],
    ids=lambda text: text[-25:],
)
def test_a_broken_analysis_is_refused(tmp_path, text, expected):
    assert expected in refusal(tmp_path, ONE_NIGHT + CHANNELS + text)


def test_a_sweep_gives_every_combination_under_readable_names(tmp_path):
    axes = ['stages = [["N2"], ["N2", "N3"]]', "center_hz = [12.0, 13.5]"]
    studies = [
        load(tmp_path, ONE_NIGHT + spindles("a", "center_hz = 9", "[analyses.a.sweep]", *order))
        for order in (axes, axes[::-1])
    ]
    assert studies[0].analyses == studies[1].analyses
    assert {
        name: (one.sweep, one.parameters.center_hz, one.parameters.stages)
        for name, one in studies[0].analyses.items()
    } == {
        "a_center_hz_12_stages_N2": ("a", 12, ("N2",)),
        "a_center_hz_12_stages_N2-N3": ("a", 12, ("N2", "N3")),
        "a_center_hz_13.5_stages_N2": ("a", 13.5, ("N2",)),
        "a_center_hz_13.5_stages_N2-N3": ("a", 13.5, ("N2", "N3")),
    }


def test_a_sweep_reaches_into_nested_tables():
    members = expand_sweep("a", {"Band": {"low": 1, "high": 9}}, {"band": {"low": [2]}}, Place(""))
    assert members == {"a_band_low_2": {"band": {"low": 2, "high": 9}}}


def test_an_analysis_may_sweep_over_the_members_of_a_sweep(tmp_path):
    text = spindles("a", "sweep.center_hz = [12, 13]") + analysis(
        "b", "non_events", 'sweep.of = ["a_center_hz_12", "a_center_hz_13"]'
    )
    analyses = load(tmp_path, ONE_NIGHT + text).analyses
    assert analyses["b_of_a_center_hz_13"].upstream == ("a_center_hz_13",)


def test_a_column_is_read_from_the_manifest_or_else_from_the_subject(tmp_path):
    study = load(
        tmp_path,
        'subjects = "subjects.csv"\n[[recordings]]\nmanifest = "nights.csv"\n'
        + spindles("a", 'center_hz = "Fast_Hz"'),
        nights_csv="signal;subject;fast_hz\n1.edf;x;12,5\n2.edf;x;NA\n3.edf;y;\n",
        subjects_csv="subject;FAST_HZ\nx;13,25\n",
    )
    assert study.analyses["a"].columns == ("Fast_Hz",)
    assert [spec.values["Fast_Hz"] for spec in study.recordings] == ["12.5", "13.25", None]
