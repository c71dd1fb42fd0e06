"""Nights and stores that lack something give a sensible figure or a clear error."""

import shutil

import numpy as np
import pytest

import sleeplake
from sleeplake import plot
from sleeplake.demo import simulate_night
from sleeplake.queries.figures.scalp import sites_of
from support.figures import line, panel, words
from support.studies import RECORDINGS, ingest, write_edf, write_night

NAME = r"$\bad{x$"
CHANNELS = f"""
[channels]
'{NAME}' = ["A"]
other = {{ weights = {{ B = -1 }} }}
"""
ANALYSES = """
[analyses.fast]
detector = "spisop_spindles"
[analyses.both]
detector = "spisop_spindles"
average_channels = true
[analyses.power]
detector = "spectra"
[analyses.tf]
detector = "tf_peaks"
preset = "draft"
"""
STAGES = ["N2"] * 20
SAMPLES = simulate_night(0, 0.5, 100, ["C3"], artifacts=False).samples["C3"][-60_000:]


def with_gap(path):
    """The second half of the records, 300 s later."""
    import edfio

    signals = [
        edfio.EdfSignal(SAMPLES.astype(float), 100, label=n, physical_dimension="uV") for n in "AB"
    ]
    content = edfio.Edf(signals, annotations=[edfio.EdfAnnotation(20, 5, "$^$ _snore")]).to_bytes()
    for second in range(599, 299, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 300))
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D"))


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    holed = np.where(np.arange(len(SAMPLES)) // 12_000 == 1, 0, SAMPLES)
    write_night(folder, "$a_$", {"A": SAMPLES, "B": -0.5 * SAMPLES}, STAGES)
    write_night(folder, "flat", {"A": 0 * SAMPLES, "B": holed}, STAGES)
    write_night(folder, "dead", {"A": 0 * SAMPLES, "B": 0 * SAMPLES}, STAGES)
    write_night(folder, "unscored", {"A": SAMPLES, "B": SAMPLES}, ["?"] * 20)
    with_gap(folder / "gap.edf")
    (folder / "gap.txt").write_text("N2\n" * 30)
    return ingest(folder, CHANNELS + ANALYSES)


@pytest.fixture
def moved(lake, tmp_path):
    shutil.copytree(lake.path.parent, tmp_path / "moved")
    return sleeplake.connect(tmp_path / "moved" / "lake")


def blank_share(figure, start_min, end_min):
    image = panel(figure, "spectrogram").images[0]
    times_min = np.linspace(*image.get_extent()[:2], image.get_array().shape[1])
    mask = np.ma.getmaskarray(image.get_array())
    return mask[:, (times_min > start_min) & (times_min < end_min)].mean()


@pytest.mark.parametrize("draw", [plot.night, plot.spectra, plot.spectra_sheet, plot.waveforms])
def test_dollars_in_names_are_not_mathematics(lake, draw):
    figure = draw(lake, "$a_$", **({"channel": NAME} if draw is plot.waveforms else {}))
    figure.draw_without_rendering()
    assert r"\$a_\$" in words(figure)
    assert r"\$\bad{x\$" in words(figure)


def test_a_gap_is_blank_and_what_follows_keeps_its_time(lake):
    figure = plot.night(lake, "gap")
    figure.draw_without_rendering()
    assert r"\$^\$ _snore" in words(figure)
    assert (blank_share(figure, 5, 10), blank_share(figure, 10.5, 14.5)) == (1, 0)

    figure = plot.time_range(lake, "gap", start_s=290, end_s=610, channel="other")
    times_s, values_uv = panel(figure, "Unfiltered").lines[0].get_data()
    assert np.isnan(np.interp(450, times_s, values_uv))
    assert np.interp(605, times_s, values_uv) == pytest.approx(-SAMPLES[30_500], abs=0.05)
    assert np.isnan(np.interp(450, *line(panel(figure, "(fast)"), "filtered")))


def test_a_flat_channel_is_not_the_default_and_flat_time_is_blank(lake):
    figure = plot.night(lake, "flat")
    assert "Channel other" in words(figure)
    assert (blank_share(figure, 2, 4), blank_share(figure, 5, 9)) == (1, 0)


def test_a_night_without_signal_still_shows_its_stages(lake):
    figure = plot.night(lake, "dead")
    assert "no usable signal" in words(figure)
    assert figure.axes[0].lines
    assert "no usable signal" in words(plot.time_range(lake, "dead", start_s=0))
    for draw in (plot.dynamo, plot.spectra, plot.waveforms):
        with pytest.raises(sleeplake.QueryError, match="analysed no time"):
            draw(lake, "dead")


def test_an_unscored_night_says_so(lake):
    assert "No stages were scored" in words(plot.night(lake, "unscored"))
    summary = words(plot.dynamo(lake, "unscored"))
    assert "no clean sleep" in summary
    assert "no peaks in these stages" in summary
    assert "Nothing was analysed" in words(plot.spectra_sheet(lake))
    assert "2 left out for lack of data" in words(plot.group_spectra(lake, channel="other"))


def test_the_mean_of_channels_has_its_trace(lake):
    figure = plot.time_range(lake, "$a_$", start_s=100, analyses="both")
    raw_uv = panel(figure, "Unfiltered").lines[0].get_ydata()
    np.testing.assert_allclose(raw_uv, 0.75 * SAMPLES[10_000:13_000], atol=0.05)
    assert np.isfinite(line(panel(figure, "(both)"), "filtered")[1]).all()


def test_a_missing_analysis_names_the_detector_to_add(lake):
    with pytest.raises(sleeplake.QueryError, match="needs an analysis of slow_oscillations"):
        plot.coupling(lake)


def test_a_moved_study_still_finds_its_files(moved):
    assert np.isfinite(sleeplake.read_spectrogram(moved, "unscored", "other").psd_uv2_hz).all()


def test_a_changed_file_is_refused(moved):
    write_edf(moved.path.parent / "flat.edf", {"A": SAMPLES, "B": SAMPLES})
    for draw in (
        lambda: plot.time_range(moved, "flat", start_s=0),
        lambda: plot.waveforms(moved, "flat"),
        lambda: sleeplake.read_spectrogram(moved, "flat", "other"),
    ):
        with pytest.raises(sleeplake.InputError, match="not the file that was ingested"):
            draw()


def test_without_its_file_a_night_falls_back_on_stored_spectra(moved):
    for name in ("flat", "unscored"):
        (moved.path.parent / f"{name}.edf").unlink()
    assert panel(plot.night(moved, "flat"), "the signal cannot be read").images
    assert "no longer here" in words(plot.night(moved, "unscored"))


def test_a_stored_spectrogram_needs_no_file(tmp_path):
    write_night(tmp_path, "one", {"C3": SAMPLES}, STAGES)
    lake = ingest(tmp_path, '[analyses.gram]\ndetector = "spectrogram"', RECORDINGS)
    computed = sleeplake.read_spectrogram(lake, "one", "C3").psd_uv2_hz
    (tmp_path / "one.edf").unlink()
    drawn = panel(plot.night(lake), "(gram)").images[0].get_array()
    np.testing.assert_allclose(drawn.T, 10 * np.log10(computed), atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_hx": 3}, 'Did you mean "max_hz"'),
        ({"window_s": -1}, "window_s"),
        ({"end_s": 0}, "no time"),
    ],
)
def test_senseless_spectrogram_settings_are_explained(lake, settings, message):
    with pytest.raises(sleeplake.ParameterError, match=message):
        sleeplake.read_spectrogram(lake, "gap", "other", **settings)


def test_only_single_electrodes_have_a_place_on_the_scalp(lake):
    placed = {"EEG C3-M2": "C3", "fp1": "Fp1", "T3": "T7", "O2A1": "O2", "EEG Cz-Ref": "Cz"}
    assert sites_of([*placed, "Fpz-Cz", "E1", "M1", "mean", "C3-C4", "EMG1"]) == placed
    with pytest.raises(sleeplake.QueryError, match="standard names"):
        plot.scalp(lake)
