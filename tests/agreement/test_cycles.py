"""Sleep cycles against Snooz's, on 41 hypnograms, through the store and the SQL."""

import numpy as np
import polars as pl
import pytest

from support import studies

STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "5": "R", "9": "?"}
RULES = {"aeschbach1993": "aeschbach", "feinberg1979": "feinberg", "minimum": "minimum"}
SWITCHES = {
    "default": (),
    "drop_middle": ("drop_incomplete_middle",),
    "drop_all_incomplete": ("drop_incomplete_first", "drop_incomplete_last"),
}
COLUMNS = {
    "cycle": pl.col("cycle"),
    "start_sec": pl.col("onset_s"),
    "nremp_duration_sec": pl.col("nrem_period_min") * 60,
    "remp_start_sec": pl.col("rem_onset_s"),
    "remp_duration_sec": pl.col("rem_period_min") * 60,
    "end_sec": pl.col("end_s"),
    "complete": pl.col("complete"),
}


def read(shared, name):
    path = shared / "reference" / "snooz" / f"{name}.tsv"
    texts = {"stages": pl.String} if name == "hypnograms" else None
    return pl.read_csv(path, separator="\t", schema_overrides=texts)


@pytest.fixture(scope="module")
def lake(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycles")
    rng = np.random.default_rng(0)
    for name, count, digits in read(shared, "hypnograms").rows():
        channels = {"C3": rng.normal(0, 20, 30 * count)}
        studies.write_night(folder, name, channels, [STAGES[d] for d in digits], rate_hz=1)
    return studies.ingest(folder, "")


def snooz_defects(preset, options):
    """The hypnograms on which Snooz loses cycles, drops the wrong ones or crashes."""
    if preset == "minimum":
        return set()
    defective = {"edge_two_short_mid_rem"}
    if options != "default":
        defective.add("edge_two_short_mid_nrem")
    if options != "drop_all_incomplete":
        defective.add("edge_nap_3min")
        if preset == "feinberg1979":
            defective.add("gen17_unscored")
    return defective


@pytest.mark.parametrize("options", SWITCHES)
@pytest.mark.parametrize("preset", RULES)
def test_cycles_are_snoozs_except_for_its_defects(shared, lake, preset, options):
    table = "cycles" if options == "default" else "cycles_options"
    theirs = read(shared, table).filter(preset=preset, options=options)
    ours = lake.report("sleep_cycles", rule=RULES[preset], **dict.fromkeys(SWITCHES[options], True))
    differing = set(ours.select("recording_id", **COLUMNS).rows()) ^ set(
        theirs.select("hypnogram", *COLUMNS).rows()
    )
    assert lake.sql("SELECT count(*) FROM recordings").item() == 41
    assert len(theirs) > 90
    assert {row[0] for row in differing} == snooz_defects(preset, options)
