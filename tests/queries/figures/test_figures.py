"""Each figure shows the store's own numbers."""

import json
import sys

import numpy as np
import polars as pl
import pytest

import sleeplake
from sleeplake import plot
from sleeplake.demo import Sleeper, simulate_night
from sleeplake.queries.figures.group_differences import draw_group_spectra
from sleeplake.queries.figures.groups import Groups
from support.figures import line, panel, words
from support.studies import ingest, write_night

HEAD = """
store = "lake"
subjects = "subjects.csv"
[[recordings]]
signal = "{subject}/{id}.edf"
scoring = "{subject}/{id}.txt"
"""
ANALYSES = """
[analyses.artifacts]
detector = "artifacts"
channels = ["C3"]
[analyses.peaks]
detector = "frequency_peaks"
channels = ["C3"]
[analyses.fast]
detector = "spisop_spindles"
center_hz = "peaks"
center_channel = "C3"
[analyses.clean]
detector = "spisop_spindles"
channels = ["C3"]
exclude = ["artifacts"]
[analyses.martin]
detector = "martin_spindles"
channels = ["C3"]
[analyses.so]
detector = "spisop_slow_oscillations"
channels = ["C3"]
[analyses.power]
detector = "spectra"
[analyses.tf]
detector = "tf_peaks"
preset = "draft"
channels = ["C3"]
[analyses.controls]
detector = "non_events"
of = "fast"
channels = ["C3"]
"""
# Subject a has two nights. Subjects e to h have far larger spindles.
NIGHTS = ["a1", "a2", "b1", "c1", "d1", "e1", "f1", "g1", "h1"]
SHORT = {"least_time_min": 1, "step_hz": 1, "phase_bins": 20, "step_power": 1}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed, name in enumerate(NIGHTS):
        sleeper = Sleeper(fast_uv=30 if name < "e" else 70)
        channels = ["F3", "F4", "C3", "O2"] if name == "a1" else ["C3"]
        night = simulate_night(seed, 0.75, 128, channels, sleeper=sleeper)
        (folder / name[0]).mkdir(exist_ok=True)
        write_night(folder / name[0], name, night.samples, night.stages, 128)
    groups = [f"{name},{'small' if name < 'e' else 'large'}" for name in "abcdefgh"]
    (folder / "subjects.csv").write_text("\n".join(["subject,size", *groups]))
    return ingest(folder, ANALYSES, HEAD)


def events(lake, table, analysis):
    return lake.sql(
        f"FROM {table} WHERE recording_id = 'a1' AND analysis = ? AND channel = 'C3'", [analysis]
    )


def test_the_night_has_cycles_a_spectrogram_and_densities_that_add_up(lake):
    figure = plot.night(lake, "a1")
    assert "Cycle 1" in words(figure)
    assert "artifacts" in words(figure)
    image = panel(figure, "Multitaper spectrogram").images[0]
    assert image.get_extent()[:2] == pytest.approx([0, 45], abs=0.3)

    densities, edges_min, _ = panel(figure, "(clean)").patches[-1].get_data()
    covered, onsets_s = (
        events(lake, "coverage", "clean"),
        events(lake, "spindles", "clean")["onset_s"],
    )
    starts_s, ends_s = covered["onset_s"], covered["onset_s"] + covered["duration_s"]
    for density, low, high in zip(densities, edges_min[:-1] * 60, edges_min[1:] * 60, strict=True):
        minutes = (ends_s.clip(low, high) - starts_s.clip(low, high)).sum() / 60
        count = onsets_s.is_between(low, high, closed="left").sum()
        assert density == pytest.approx(count / minutes if minutes >= 0.2 else np.nan, nan_ok=True)
    assert np.isnan(densities[0])
    assert np.nanmax(densities) > 1


def test_the_dynamo_summary_shows_the_reports_histograms_and_each_counted_peak(lake):
    figure = plot.dynamo(lake, "a1", parameters={**SHORT, "normalisation": "none"})
    chosen = {"recording_ids": ["a1"], "step_hz": 1}
    power = lake.report(
        "so_power_histogram", normalisation="none", least_time_min=1, step_power=1, **chosen
    )
    drawn = panel(figure, "SO-power histogram").images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn.ravel(), power["density_per_min"])
    phase = lake.report("so_phase_histogram", phase_bins=20, **chosen)
    drawn = panel(figure, "SO-phase histogram").images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn[:, :-1].ravel(), phase["proportion"])

    series = events(lake, "so_series", "tf")["so_power"]
    np.testing.assert_allclose(panel(figure, "SO-power (").lines[0].get_ydata(), series)
    peaks = events(lake, "tf_peaks", "tf").filter(
        ~pl.col("artifact"), pl.col("stage") != "W", pl.col("frequency_hz").is_between(4, 25)
    )
    dots = panel(figure, "TF-peaks").collections[0]
    highest = peaks.sort("height").row(-1, named=True)
    assert len(dots.get_offsets()) == len(peaks)
    assert dots.get_array()[-1] == highest["so_phase_rad"]
    assert dots.get_sizes()[-1] == dots.get_sizes().max() > dots.get_sizes()[0]


@pytest.mark.parametrize(
    ("analysis", "table"),
    [
        ("fast", "spindles"),
        ("clean", "spindles"),
        ("martin", "spindles"),
        ("so", "slow_oscillations"),
    ],
)
def test_the_filtered_trace_is_the_one_that_the_detector_measured(lake, analysis, table):
    event = events(lake, table, analysis).row(-2, named=True)
    figure = plot.time_range(lake, "a1", start_s=event["onset_s"] - 10, analyses=analysis)
    axes = panel(figure, f"({analysis})")
    assert np.interp(event["trough_s"], *line(axes, "filtered")) == pytest.approx(
        event["trough_uv"], rel=1e-5
    )
    result = events(lake, "results", analysis).row(0, named=True)
    if analysis == "so":
        assert line(axes, "trough threshold")[1][0] == result["criterion_uv"]
    else:
        threshold_uv = line(axes, "threshold")[1][0]
        bouts = json.loads(result["details"] or "{}").get("bouts", [result])
        assert threshold_uv in [bout["threshold_uv"] for bout in bouts]
        middle_s = event["onset_s"] + event["duration_s"] / 2
        assert np.interp(middle_s, *line(axes, "envelope")) > threshold_uv
    assert event["onset_s"] in [path.vertices[0, 0] for path in axes.collections[1].get_paths()]


def test_the_length_of_a_time_range_chooses_its_scale(lake):
    def method(**chosen):
        return words(plot.time_range(lake, "a1", start_s=1200, analyses="tf", **chosen))

    assert "2.5 s windows" in method()
    assert "6 s windows" in method(end_s=2400)
    assert "6 s windows" in method(scale="ultradian")


def test_a_spectrogram_on_demand_is_that_of_the_stored_channel(lake):
    spindle = events(lake, "spindles", "fast").sort("amplitude_uv").row(-1, named=True)
    start_s = round(spindle["trough_s"]) - 5
    found = sleeplake.read_spectrogram(
        lake, "a1", "C3", start_s, start_s + 10, scale="micro_event", min_hz=12, max_hz=15
    )
    assert found.times_s == pytest.approx(start_s + 0.05 * np.arange(200))
    assert found.frequencies_hz[[0, -1]].tolist() == [12, 15]
    strongest_s = found.times_s[found.psd_uv2_hz.sum(axis=1).argmax()]
    assert strongest_s == pytest.approx(spindle["trough_s"], abs=1)


def test_the_sheet_has_each_nights_spectra_and_proposed_peak(lake):
    figure = plot.spectra_sheet(lake)
    assert [axes.get_title("left") for axes in figure.axes] == NIGHTS
    chosen = {"recording_ids": ["e1"], "low_hz": 0.4, "high_hz": 25}
    expected = lake.report("mean_spectrum", stages=["N2"], **chosen)["psd_uv2_hz"]
    np.testing.assert_allclose(line(panel(figure, "e1"), "N2")[1], 10 * np.log10(expected))
    hz = lake.sql("FROM frequency_peaks").filter(recording_id="e1", kind="fast_spindle")
    assert line(panel(figure, "e1"), "fast peak")[0][0] == hz["frequency_hz"].item()


def test_a_nights_spectra_have_a_panel_for_each_channel(lake):
    titles = [axes.get_title("left") for axes in plot.spectra(lake, "a1").axes]
    assert sorted(titles) == ["C3", "F3", "F4", "O2"]


def test_coupling_shows_the_planted_phase_and_counts_subjects_once(lake):
    figure = plot.coupling(lake, analyses="fast", by="size")
    phases, vectors, shares = figure.axes
    x, y = phases.lines[1].get_data()
    assert y[1:-1].sum() == pytest.approx(100)
    assert x[y.argmax()] == pytest.approx(Sleeper().fast_phase_rad, abs=0.8)
    assert len(vectors.lines[2].get_xdata()) == 4
    nights = lake.report("coupling", tests=["fast"], test_channels=["C3"])["coupled_share"]
    small = np.mean([nights[:2].mean(), *nights[2:5]])
    assert shares.patches[2].get_height() == pytest.approx(100 * small)
    assert shares.patches[3].get_height() < shares.patches[2].get_height()


def test_the_mean_waveform_at_lag_zero_is_the_mean_trough(lake):
    figure = plot.waveforms(lake, "a1", analysis="fast", before_s=0.1, after_s=0.1)
    _, controls, found = panel(figure, "Filtered").lines
    spindles = events(lake, "spindles", "fast")
    assert np.interp(0, *found.get_data()) == pytest.approx(spindles["trough_uv"].mean(), rel=1e-4)
    assert np.abs(controls.get_ydata()).max() < 2
    assert f"{len(spindles)} events" in words(figure)
    assert np.interp(0, *panel(figure, "Unfiltered").lines[2].get_data()) < -5


def test_waveforms_of_groups_are_means_of_subjects(lake):
    figure = plot.waveforms(
        lake, ["a*", "b1", "e1"], analysis="fast", by="size", before_s=0.1, after_s=0.1
    )
    troughs = lake.sql(
        """SELECT avg(trough_uv) AS uv FROM spindles WHERE analysis = 'fast' AND channel = 'C3'
        GROUP BY recording_id ORDER BY recording_id"""
    )["uv"]
    small = panel(figure, "Filtered").lines[-1]
    expected = (troughs[:2].mean() + troughs[2]) / 2
    assert np.interp(0, *small.get_data()) == pytest.approx(expected, rel=1e-4)


def test_a_scalp_map_puts_frontal_slow_waves_in_front(lake):
    bands = {"bands": {"slow": [0.5, 2]}}
    figure = plot.scalp(lake, "a1", report="band_power", parameters=bands)
    image = panel(figure, "slow").images[0]
    values = lake.report("band_power", recording_ids=["a1"], **bands)["psd_uv2_hz"]
    assert image.get_clim() == pytest.approx((values.min(), values.max()))
    assert image.get_array()[96, 64] > image.get_array()[24, 64]
    assert "PSD (µV²/Hz)" in words(figure)


def test_group_spectra_average_a_subjects_nights_and_find_the_difference(lake):
    figure = plot.group_spectra(lake, by="size", levels=["small", "large"])
    rows = lake.report("mean_spectrum", channels=["C3"], low_hz=13.4, high_hz=13.4)
    nights = 10 * np.log10(rows["psd_uv2_hz"].to_numpy())
    small = np.mean([nights[:2].mean(), *nights[2:5]])
    assert np.interp(13.4, *line(figure.axes[0], "small (n = 4)")) == pytest.approx(small)
    hz, difference = line(panel(figure, "large − small"), "outside them")
    assert hz.min() > 11.5
    assert hz.max() < 15
    assert difference.min() > 0


def test_conditions_of_single_nights_need_a_paired_comparison(lake):
    conditions = {"a1": "before", "a2": "after", "b1": "before", "c1": "after"}
    with pytest.raises(sleeplake.ParameterError, match="not independent"):
        plot.group_spectra(lake, by=conditions)


def test_a_paired_difference_is_that_of_the_whole_pairs(lake):
    subjects = pl.DataFrame({"recording_id": ["b1", "e1", "c1", "f1", "d1"], "subject": [*"xxyyz"]})
    nights = subjects.with_columns(level=pl.Series(["1", "2", "1", "2", "1"]))
    groups = Groups(nights, ["1", "2"], is_divided=True, left_out=0)
    with pytest.warns(UserWarning, match="nothing can be significant"):
        figure = draw_group_spectra(lake, groups, True, None, None, None)
    rows = lake.report("mean_spectrum", channels=["C3"], low_hz=13.4, high_hz=13.4)
    db = dict(zip(rows["recording_id"], 10 * rows["psd_uv2_hz"].log10(), strict=True))
    drawn = np.interp(13.4, *panel(figure, "2 pairs").lines[1].get_data())
    assert drawn == pytest.approx((db["e1"] - db["b1"] + db["f1"] - db["c1"]) / 2)


def test_group_histograms_share_their_bins_and_differ_by_their_means(lake):
    figure = plot.group_histograms(lake, by="size", parameters=SHORT)
    images = [axes.images[0].get_array() for axes in figure.axes if axes.images]
    for large, small, difference in (images[:3], images[3:]):
        assert difference.count() > 100
        assert np.ma.allclose(difference, small - large)


def test_figures_leave_pyplot_and_its_settings_alone(lake):
    import matplotlib

    before = dict.copy(matplotlib.rcParams)
    figure = plot.spectra(lake, "b1")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict.copy(matplotlib.rcParams) == before
    assert (
        "matplotlib.pyplot" not in sys.modules or not sys.modules["matplotlib.pyplot"].get_fignums()
    )


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_the_files_name_chooses_its_format(lake, cli, tmp_path, suffix, start):
    path = tmp_path / "new" / f"figure.{suffix}"
    assert cli("plot", lake.path, "spectra", "--recording", "b1", "-o", path).status == 0
    assert path.read_bytes().startswith(start)


def test_a_pdf_holds_every_page_of_the_sheet(lake, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sleeplake.queries.figures.spectra.NIGHTS_A_PAGE", 2)
    chosen = ["plot", lake.path, "spectra_sheet", "--recording", "[ab]*"]
    assert cli(*chosen, "-o", tmp_path / "sheet.pdf").status == 0
    assert b"/Count 2" in (tmp_path / "sheet.pdf").read_bytes()
    assert "page 1 of 2" in cli(*chosen, "-o", tmp_path / "sheet.png").err


def test_the_command_passes_parameters_to_the_reports_that_take_them(lake, cli, tmp_path):
    given = ["-p", "phase_bins=10", "-p", "normalisation=percent", "-p", "stages=N2,N3"]
    path = tmp_path / "summary.svg"
    assert cli("plot", lake.path, "dynamo", "--recording", "b1", *given, "-o", path).status == 0
    assert "TF-peaks in N2, N3," in path.read_text()
    assert "% of the night's range" in path.read_text()


def test_the_command_knows_every_figure():
    from sleeplake.cli.plot import Kind

    assert sorted(Kind) == plot.__all__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("night", "Name one with --recording"),
        ("night --recording a3", 'no recording "a3"'),
        ("night --recording a1 --channel C4", 'no usable channel "C4"'),
        ("night --recording a1 --channel C3 --channel F3", "Give --channel once"),
        ("night --recording a1 --analysis fats", 'Did you mean "fast"'),
        ("night --recording a1 --by size", "night does not take --by"),
        ("night --recording a1 --max-hz 0", "at least 1 Hz"),
        ("dynamo --recording a1 --channel F3", "analysed no time on F3"),
        ("dynamo --recording a1 -p per=cohort", 'sets "per" itself'),
        ("time_range --recording a1", "needs --start-s"),
        ("time_range --recording a1 --start-s 9000", "from 0 to 2700"),
        ("time_range --recording a1 --start-s 0 --scale micro", 'no scale "micro"'),
        ("spectra_sheet --page 2", "no page 2"),
        ("waveforms --before-s -1", "from 0 to 30"),
        ("group_spectra --by sise", 'Did you mean "size"'),
        ("group_spectra --by recording_id", "9 groups"),
        ("group_spectra --by size --level tiny", 'in the group "tiny"'),
        ("group_spectra --by size --paired", "who are in both"),
        ("scalp --recording b1", "needs 4 channels"),
        ("scalp --report sleep_table", "no row for each recording and channel"),
    ],
)
def test_what_cannot_be_drawn_is_explained_and_writes_nothing(
    lake, cli, tmp_path, arguments, message
):
    ended = cli("plot", lake.path, *arguments.split(), "-o", tmp_path / "figure.png")
    assert ended.status == 2
    assert message in ended.err
    assert not list(tmp_path.iterdir())


def test_figures_go_neither_into_the_store_nor_under_an_unknown_suffix(lake, cli, tmp_path):
    assert "inside the store" in cli("plot", lake.path, "scalp", "-o", lake.path / "a.png").err
    assert "End it in .png" in cli("plot", lake.path, "scalp", "-o", tmp_path / "a.edf").err
