import json

import polars as pl
import pytest

from sleeplake.sql.library import built_in
from support import report_pins
from support.report_calls import CALLS
from support.report_pins import as_call, difference, pinned_rows

REPORTS = {query.macro: query for query in built_in().queries if not query.is_private}


@pytest.fixture(scope="module")
def lake():
    with report_pins.frozen_lake() as lake:
        yield lake


@pytest.mark.parametrize("macro", sorted(p.stem for p in report_pins.FOLDER.glob("*.parquet")))
def test_a_report_version_gives_its_pinned_rows(lake, macro):
    differences = [
        f"{macro} with {call}: {found}"
        for call, rows in pinned_rows(macro).items()
        if (found := difference(lake.report(macro, **json.loads(call)), rows))
    ]
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize("macro", REPORTS)
def test_every_parameter_and_choice_is_in_a_pinned_call(macro):
    assert macro in CALLS, "add its calls to tests/support/report_calls.py"
    pinned = pinned_rows(macro)
    assert {as_call(call) for call in CALLS[macro]} <= pinned.keys(), "run `make pins`"
    for name, parameter in REPORTS[macro].parameters.items():
        given = [value for call in pinned if (value := json.loads(call).get(name)) is not None]
        assert given, f"no call in tests/support/report_calls.py gives {name}"
        used = {str(item) for value in given for item in (value if parameter.is_list else [value])}
        assert set(parameter.choices) <= used, f"no call gives these choices of {name}"


PINNED = pl.DataFrame({"stage": ["N2", "N3"], "density": [2.0, None]})


@pytest.mark.parametrize(
    ("found", "said"),
    [
        (PINNED.with_columns(pl.col("density") * (1 + 1e-8)), "density is 2.00000002, but was 2.0"),
        (PINNED.fill_null(0), "density is 0.0, but was None, in row 1"),
        (PINNED.reverse(), "stage is 'N3', but was 'N2', in row 0"),
        (PINNED.head(1), "there are 1 rows, but were 2"),
        (PINNED.cast({"density": pl.Float32}), "the columns are"),
        (PINNED.select("density", "stage"), "the columns are"),
    ],
)
def test_a_changed_value_row_or_column_is_named(found, said):
    assert said in difference(found, PINNED)


def test_rounding_error_is_no_difference():
    assert difference(PINNED.with_columns(pl.col("density") + 1e-13), PINNED) is None
