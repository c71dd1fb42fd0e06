"""Band power and the mean spectrum against the original SpiSOP's, through the store and the SQL."""

import pytest

from support.spisop_reference import ingest_segment, reference

# SpiSOP's power and density are both too low by the Hann taper's noise bandwidth, in bins.
CORRECTION = 1.497
COLUMNS = {
    "psd_uv2_hz": "mean_band_of_mean_powerDensity_over_segments",
    "mean_power_uv2": "mean_band_of_mean_power_over_segments",
    "summed_psd_uv2_hz": "mean_band_of_arb_energyDensity_over_segments",
    "summed_power_uv2": "mean_band_of_arb_energy_over_segments",
    "energy_density_uv2_s_hz": "mean_band_of_mean_powerDensity_over_segments_times_ROI_seconds",
    "energy_uv2_s": "mean_band_of_mean_power_over_segments_times_ROI_seconds",
}


@pytest.fixture(scope="module")
def lake(shared, tmp_path_factory):
    analyses = '[analyses.power]\ndetector = "spectra"'
    return ingest_segment(shared, tmp_path_factory.mktemp("spisop"), analyses)


def test_band_power_is_within_half_a_percent(lake, shared):
    both = lake.report("band_power").join(reference(shared, "power_bands"), on="band")
    assert len(both) == 6
    assert both["n_segments"].to_list() == both["segment_count"].to_list()
    for ours, theirs in COLUMNS.items():
        expected = CORRECTION * both[theirs].to_numpy()
        assert both[ours].to_numpy() == pytest.approx(expected, rel=0.005), ours


def test_each_bin_is_within_one_and_a_half_percent(lake, shared):
    # SpiSOP pads a seventh of these segments by a sample, which moves single bins by up to 1%.
    original = reference(shared, "power_spectrum")
    ours = lake.sql(
        "SELECT frequency_hz, weighted_avg(psd_uv2_hz, n_segments) AS density FROM spectra "
        "WHERE frequency_hz BETWEEN 0.5 AND 30 GROUP BY ALL ORDER BY ALL"
    )
    assert ours["frequency_hz"].to_list() == original["freq"].to_list()
    expected = CORRECTION * original["mean_powerDensity_over_segments"].to_numpy()
    assert ours["density"].to_numpy() == pytest.approx(expected, rel=0.015)
