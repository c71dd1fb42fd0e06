import pyarrow as pa
import pytest

from sleeplake.core.errors import ParameterError
from support.spisop import SLOW, SPINDLES, all_n2, as_signal, burst, noise, run, times
from support.studies import ingest, write_night

SIGNAL = as_signal(noise(60))


def peaks(*rows, analysed=()):
    names = ("channel", "kind", "frequency_hz")
    found = pa.Table.from_pylist([dict(zip(names, row, strict=True)) for row in rows])
    return {"peaks": {"frequency_peaks": found, "results": pa.table({"channel": list(analysed)})}}


def center(detector=SPINDLES, values=None, upstream=None, **params):
    context = all_n2(SIGNAL, values=values or {}, upstream=upstream or {})
    found = run(detector, SIGNAL, context, **params)
    codes = [finding.code for finding in found.findings]
    assert codes == ["center_fallback"] * (found.result["center_source"] == "fallback")
    return found.result["center_hz"], found.result["center_source"]


def test_a_number_is_a_fixed_centre():
    assert center() == (13.3, "fixed")
    assert center(SLOW, center_hz=0.9) == (0.9, "fixed")


@pytest.mark.parametrize("empty", [None, "", "n/a"])
def test_a_column_gives_the_centre_and_an_empty_cell_needs_a_stated_fallback(empty):
    assert center(values={"hz": "12"}, center_hz="hz") == (12, "manifest")
    assert center(values={"hz": empty}, center_hz="hz", center_fallback_hz=12) == (12, "fallback")
    with pytest.raises(ParameterError, match="center_fallback_hz"):
        center(values={"hz": empty}, center_hz="hz")


@pytest.mark.parametrize("cell", ["fast", "-13", "0", "inf"])
def test_a_cell_that_is_no_frequency_is_refused_even_with_a_fallback(cell):
    with pytest.raises(ParameterError, match=f'"hz" holds "{cell}"'):
        center(values={"hz": cell}, center_hz="hz", center_fallback_hz=12)


def test_each_kind_of_analysis_takes_its_own_channels_peak():
    upstream = peaks(
        ("C4", "fast_spindle", 14.0),
        ("C3", "fast_spindle", 12.0),
        ("C3", "slow_spindle", 10.5),
        ("C3", "slow_oscillation", 0.9),
    )
    given = {"upstream": upstream, "center_hz": "peaks"}
    assert center(**given) == (12, "frequency_peaks")
    assert center(**given, center_kind="slow_spindle") == (10.5, "frequency_peaks")
    assert center(**given, center_channel="C4") == (14, "frequency_peaks")
    assert center(SLOW, **given) == (0.9, "frequency_peaks")


def test_a_pooled_peak_serves_every_channel():
    upstream = peaks(("pooled", "fast_spindle", 12.0))
    assert center(upstream=upstream, center_hz="peaks") == (12, "frequency_peaks")


@pytest.mark.parametrize(
    "upstream", [peaks(("C3", "fast_spindle", None)), peaks(analysed=["C3"]), {"peaks": {}}]
)
def test_no_clear_peak_gives_the_fallback(upstream):
    given = {"upstream": upstream, "center_hz": "peaks"}
    assert center(**given) == (13.3, "fallback")
    assert center(**given, center_kind="slow_spindle") == (10.5, "fallback")
    assert center(**given, center_fallback_hz=12) == (12, "fallback")


def test_peaks_of_other_channels_are_not_taken_unasked():
    with pytest.raises(ParameterError, match=r'no channel "C3".*center_channel'):
        center(upstream=peaks(("Fz", "fast_spindle", 12.0)), center_hz="peaks")


def test_thresholds_can_come_from_the_manifest():
    context = all_n2(SIGNAL, values={"low": "2", "high": "5", "blank": None})
    result = run(SPINDLES, SIGNAL, context, threshold_uv="low", criterion_uv="high").result
    assert (result["threshold_uv"], result["criterion_uv"]) == (2, 5)
    result = run(SPINDLES, SIGNAL, context, threshold_factor="low").result
    assert result["threshold_uv"] == 2 * result["threshold_basis_uv"]
    with pytest.raises(ParameterError, match='"blank" is empty'):
        run(SPINDLES, SIGNAL, context, criterion_factor="blank")


STUDY = """
store = "lake"

[[recordings]]
manifest = "nights.csv"
"""
ANALYSES = """
[analyses.peaks]
detector = "frequency_peaks"

[analyses.fast]
detector = "spisop_spindles"
center_hz = "peaks"
center_column = "checked_hz"
center_fallback_hz = 13.0
"""


def test_the_store_says_for_each_night_where_its_centre_came_from(tmp_path):
    t, background = times(600), noise(600, 5)
    peaked = background + sum(burst(t, at, frequency_hz=14) for at in range(5, 600, 10))
    lines = ["id,signal,scoring,checked_hz"]
    for name, samples, cell in [("a", peaked, ""), ("b", peaked, "12"), ("c", background, "")]:
        write_night(tmp_path, name, {"C3": samples}, ["N2"] * 20)
        lines.append(f"{name},{name}.edf,{name}.txt,{cell}")
    (tmp_path / "nights.csv").write_text("\n".join(lines))
    used = ingest(tmp_path, ANALYSES, STUDY).sql(
        "SELECT round(center_hz, 1), center_source FROM results "
        "WHERE analysis = 'fast' ORDER BY recording_id"
    )
    assert used.rows() == [(14, "frequency_peaks"), (12, "manifest"), (13, "fallback")]
