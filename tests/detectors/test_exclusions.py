import pytest

from support.bursts import power_law_noise
from support.studies import ingest, write_edf

HEAD = """
store = "lake"

[[recordings]]
signal = "{id}.edf"
scoring = "{id}.tsv"
"""
EVENTS = [
    *(f"stage\t2\t{onset_s}\t30\t[]" for onset_s in (0, 30, 60, 90)),
    "scored\tarousal\t10\t6\t['C3']",
    "scored\tapnea\t50\t12\t['Airflow']",
    "scored\tmovement\t80\t3\t[]",
    "scored\tnote\t100\t0\t[]",
]
ACROSS = "exclude_across_channels = true"
# The settings, the seconds analysed in C3 and C4, and the findings.
CASES = {
    "anywhere": ('exclude_annotations = "movement"', [117, 117], []),
    "own": ('exclude_annotations = "arousal"', [114, 120], ["excluded_on_other_channels"]),
    "airflow": ('exclude_annotations = "apnea"', [120, 120], ["excluded_on_other_channels"]),
    "across": (f'exclude_annotations = ["arousal", "apnea"]\n{ACROSS}', [102, 102], []),
    "analysis": (f'exclude = "arousals"\n{ACROSS}', [114, 114], []),
    "misspelt": ('exclude_annotations = "arousel"', [120, 120], ["nothing_excluded"]),
    "instant": ('exclude_annotations = "note"', [120, 120], ["nothing_excluded"]),
}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exclusions")
    write_edf(
        folder / "night.edf", {"C3": power_law_noise(120), "C4": power_law_noise(120, seed=1)}
    )
    header = "group\tname\tstart_sec\tduration_sec\tchannels"
    (folder / "night.tsv").write_text("\n".join([header, *EVENTS]) + "\n")
    analyses = [
        '[analyses.arousals]\ndetector = "marks"\nlabels = "arousal"',
        *(f'[analyses.{k}]\ndetector = "spisop_spindles"\n{v[0]}' for k, v in CASES.items()),
    ]
    return ingest(folder, "\n".join(analyses), HEAD)


@pytest.mark.parametrize("analysis", CASES)
def test_an_exclusion_takes_its_time_or_says_why_not(lake, analysis):
    _, analysed_s, codes = CASES[analysis]
    summary = lake.report("spindle_summary", analyses=[analysis])
    assert (summary["analysed_min"] * 60).to_list() == pytest.approx(analysed_s)
    assert lake.sql("FROM findings").filter(analysis=analysis)["code"].to_list() == codes
