import duckdb
import numpy as np
import polars as pl
import pytest

from sleeplake.core.errors import QueryError
from support.scored_nights import Cohort


def spectra(onsets_s, stages, n_segments, levels):
    """Bins from 0.2 to 20 Hz, each holding its frequency times the row's level."""
    return {
        "onset_s": onsets_s,
        "stage": stages,
        "n_segments": n_segments,
        "psd_uv2_hz": [level * 0.2 * np.arange(1, 101) for level in levels],
        "first_hz": [0.2] * len(levels),
        "step_hz": [0.2] * len(levels),
        "enbw_hz": [0.3] * len(levels),
    }


@pytest.fixture(scope="module")
def report():
    return (
        Cohort()
        .night("night", "N2 R:10 W:30 N3")
        .night("awake", "W:4")
        .analysis("psd", "spectra")
        .result("night", "psd", epoch_spectra=spectra([0, 1230], ["N2", "N3"], [30, 10], [1, 5]))
        .result("night", "psd", "C4", epoch_spectra=spectra([0], ["N2"], [40], [4]))
        .result("awake", "psd", status="empty")
        .open()
    )


def theta(report, **arguments):
    arguments = {"channels": "C3", "recording_ids": "night", **arguments}
    return report("band_power", bands={"theta": [4, 8]}, **arguments)


def test_a_band_has_each_form_as_worked_out_by_hand(report):
    (row,) = theta(report).to_dicts()
    density = 2 * 6
    expected = {
        "n_segments": 40,
        "analysed_min": 1,
        "psd_uv2_hz": density,
        "total_power_uv2": density * 4,
        "relative_power": 6 * 4 / (10.1 * 19.8),
        "mean_power_uv2": density * 0.3,
        "amplitude_density_uv_sqrt_hz": density**0.5,
        "amplitude_uv": (density * 0.3) ** 0.5,
        "summed_psd_uv2_hz": density * 40,
        "summed_power_uv2": density * 0.3 * 40,
        "energy_density_uv2_s_hz": density * 60,
        "energy_uv2_s": density * 0.3 * 60,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_a_band_holds_the_bins_on_its_edges_and_none_beyond(report):
    bands = {"one": [0.6, 0.6], "between": [0.5, 1.1], "all": [0.1, 20.1], "top": [19.8, 20]}
    rows = report("band_power", bands=bands, stages="N2", channels="C3", recording_ids="night")
    expected = {"one": 0.6, "between": 0.8, "all": 10.1, "top": 19.9}
    assert dict(rows["band", "psd_uv2_hz"].rows()) == pytest.approx(expected)


def test_power_is_integrated_between_the_edges_and_not_beyond_the_stored_frequencies(report):
    bands = {"inner": [0.55, 1.05], "outer": [0.45, 1.15], "all": [0.1, 20.1]}
    rows = report("band_power", bands=bands, stages="N2", channels="C3", recording_ids="night")
    expected = {"inner": 0.8 * 0.5, "outer": 0.8 * 0.7, "all": 10.1 * 19.8}
    assert dict(rows["band", "total_power_uv2"].rows()) == pytest.approx(expected)
    assert rows.filter(band="all")["relative_power"].item() == pytest.approx(1)


@pytest.mark.parametrize("per", ["stage", "cycle", "stage_hour"])
def test_each_part_has_its_own_power(report, per):
    assert theta(report, per=per)["psd_uv2_hz"].to_list() == pytest.approx([6, 30])


def test_pooled_channels_weigh_by_their_segments(report):
    rows = theta(report, channels=None, pool_channels=True)
    assert rows["n_segments", "psd_uv2_hz"].row(0) == pytest.approx((80, 18))


def test_nothing_analysed_gives_a_row_without_power(report):
    assert theta(report, recording_ids="awake")["n_segments", "psd_uv2_hz"].rows() == [(0, None)]
    empty = report("mean_spectrum", recording_ids="awake")
    assert empty["status", "frequency_hz", "psd_uv2_hz"].rows() == [("empty", None, None)]


@pytest.mark.parametrize("edges", [[15, 20.2], [0, 4], [1.05, 1.15], [30, 40]])
def test_a_band_that_the_spectra_do_not_cover_is_an_error(report, edges):
    with pytest.raises(duckdb.Error, match=r'does not cover the band "x".*0.2 to 20 Hz'):
        report("band_power", bands={"x": edges})


def test_a_default_band_that_the_spectra_do_not_cover_is_marked_and_has_no_power(report):
    rows = report("band_power", channels="C3", recording_ids="night")
    assert rows["status"].to_list() == ["ok"] * 5 + ["out_of_range"]
    assert rows["band", "psd_uv2_hz", "total_power_uv2"].row(-1) == ("beta", None, None)


@pytest.mark.parametrize("bands", [{"x": [8, 4]}, {"x": [4]}, {"x": [4, None]}, {"x": None}, {}])
def test_a_malformed_band_is_an_error(report, bands):
    with pytest.raises((duckdb.Error, QueryError), match=r"upper edge|bands (is empty|cannot be)"):
        report("band_power", bands=bands)


def test_the_mean_spectrum_weighs_epochs_by_their_segments(report):
    rows = report("mean_spectrum", channels="C3", recording_ids="night")
    assert rows["frequency_hz"].to_list() == [index / 5 for index in range(1, 101)]
    np.testing.assert_allclose(rows["psd_uv2_hz"], 2 * rows["frequency_hz"], rtol=1e-6)
    np.testing.assert_allclose(rows["power_uv2"], 0.3 * rows["psd_uv2_hz"])


def test_a_band_is_the_mean_of_the_mean_spectrum_between_its_edges(report):
    rows = report(
        "mean_spectrum", per="cycle", low_hz=4, high_hz=8, channels="C3", recording_ids="night"
    )
    means = rows.group_by("cycle", maintain_order=True).agg(pl.mean("psd_uv2_hz"))["psd_uv2_hz"]
    np.testing.assert_allclose(means, theta(report, per="cycle")["psd_uv2_hz"])
