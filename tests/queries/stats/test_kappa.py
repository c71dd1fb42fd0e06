import polars as pl
import pytest

from sleeplake.core.errors import ParameterError
from sleeplake.queries.stats import cohens_kappa


def epochs(stages, recording_id="a", first_s=0.0, epoch_s=30.0):
    onsets = [first_s + epoch_s * index for index in range(len(stages))]
    columns = {"epoch": range(len(stages)), "onset_s": onsets, "duration_s": epoch_s}
    return pl.DataFrame({"recording_id": recording_id, **columns, "stage": list(stages)})


def test_kappa_is_agreement_beyond_chance_for_each_recording():
    first = pl.concat([epochs("W" * 25 + "R" * 25), epochs("WR", "b"), epochs("W", "c")])
    second = pl.concat([epochs("W" * 20 + "R" * 5 + "W" * 10 + "R" * 15), epochs("RW", "b")])
    assert cohens_kappa(first, second).rows() == [
        ("a", 50, 0, 0.7, 0.5, pytest.approx(0.4)),
        ("b", 2, 0, 0.0, 0.5, -1.0),
        ("c", 0, 1, None, None, None),
    ]


def test_epochs_are_matched_by_time_and_unscored_ones_left_out():
    result = cohens_kappa(epochs("WWRRW"), epochs("W?RWW", first_s=30))
    assert result.select("n", "n_left_out", "kappa").row(0) == (3, 3, 1.0)


def test_one_label_throughout_has_no_kappa():
    assert cohens_kappa(epochs("WWW"), epochs("WWW")).select("agreement", "kappa").row(0) == (
        1,
        None,
    )


def test_two_recordings_are_compared_once_their_ids_are_dropped():
    first, second = epochs("WR"), epochs("WR", "rescored")
    with pytest.raises(ParameterError, match="drop that column"):
        cohens_kappa(first, second)
    assert cohens_kappa(first, second.drop("recording_id"))["kappa"].item() == 1


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (epochs("WWRR", epoch_s=20.0), "30 s in one scoring and 20 s"),
        (pl.concat([epochs("WR"), epochs("RW")]), "several rows"),
        (epochs("WR").select("stage"), "onset_s"),
    ],
)
def test_scorings_that_do_not_line_up_are_refused(second, message):
    with pytest.raises(ParameterError, match=message):
        cohens_kappa(epochs("WRR"), second)


def test_codes_agree_whatever_their_type_but_are_not_compared_with_names():
    assert cohens_kappa(epochs([0, 2, 5]), epochs([0.0, 2.0, 5.0]))["kappa"].item() == 1
    with pytest.raises(ParameterError, match="same labels"):
        cohens_kappa(epochs([0, 5]), epochs("WR"))
