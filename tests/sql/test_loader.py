from dataclasses import replace

import duckdb
import pytest

from sleeplake.core.errors import QueryError
from sleeplake.sql.arguments import bind_call, parse_arguments
from sleeplake.sql.library import Library, built_in
from sleeplake.sql.query import Parameter, parse_query

PICK = """-- Picks rows.
-- Row: number.
-- Parameter: kind VARCHAR = 'odd' {odd, even}: which: one of two.
-- Parameter: names VARCHAR[] = NULL: only
--   these.
-- Parameter: bands MAP(VARCHAR, DOUBLE[]) = MAP {'a': [1, 2]}: bands.
-- Parameter: least INTEGER: the first.
-- Parameter: loud BOOLEAN = false: a switch.
-- Column: number: it.
SELECT number, $names AS given, $bands AS ranges, $loud AS switch, '$kind' AS untouched
FROM (SELECT range AS number, if(range % 2 = 1, 'odd', 'even') AS kind FROM range(6))
WHERE kind = $kind AND number >= $least
ORDER BY number DESC
"""


def library(**files):
    return Library(
        parse_query(f"{name.replace('_v', '.v')}.sql", sql) for name, sql in files.items()
    )


def call(name, arguments, **files):
    known = library(**files)
    connection = duckdb.connect()
    connection.execute(";".join(known.definitions(known.needed_by(known.macros))))
    return connection.execute(*bind_call(known.find(name), arguments)).fetchall()


def test_the_header_gives_purpose_parameters_and_columns():
    query = parse_query("pick.v2.sql", PICK)
    assert (query.macro, query.purpose, query.columns) == (
        "pick_v2",
        "Picks rows.",
        {"number": "it."},
    )
    assert list(query.parameters) == ["least", "kind", "names", "bands", "loud"]
    assert query.parameters["kind"].choices == ("odd", "even")
    assert query.parameters["kind"].description == "which: one of two."
    assert query.parameters["names"].description == "only these."


def test_a_name_alone_takes_the_shared_parameter():
    header = "-- Parameter: per,\n--   within\n-- Parameter: stages: mine.\n"
    taken = parse_query("mine.sql", f"{header}SELECT $per, $within, $stages").parameters
    shared = built_in().find("night_parts").parameters
    assert list(taken) == ["per", "within", "stages"]
    assert (taken["per"], taken["within"]) == (shared["per"], shared["within"])
    assert taken["stages"] == replace(shared["stages"], description="mine.")


def test_a_parameter_that_is_not_shared_needs_a_type():
    with pytest.raises(QueryError, match=r'mine\.sql: .*"stage" has no type.*mean "stages"'):
        parse_query("mine.sql", "-- Parameter: per, stage\nSELECT 1")


def test_a_studys_own_declarations_take_nothing_from_the_shared_ones():
    query = parse_query("mine.sql", "-- Parameter: per INTEGER = 2\n-- Column: status\nSELECT $per")
    assert query.parameters == {"per": Parameter("per", "INTEGER", "2", (), "")}
    assert query.columns == {"status": ""}


def test_a_column_may_have_a_parameters_name():
    assert [row[0] for row in call("pick", {"least": 2}, pick_v1=PICK)] == [5, 3]
    assert [row[0] for row in call("pick", {"least": 2, "kind": "even"}, pick_v1=PICK)] == [4, 2]


def test_arguments_are_bound_and_never_pasted():
    text = "x'); DROP TABLE t; --"
    (row,) = call("pick", {"least": 5, "names": text, "bands": {text: (3, 4)}}, pick_v1=PICK)
    assert row == (5, [text], {text: [3, 4]}, False, "$kind")


def test_the_plain_name_is_the_newest_version_and_files_load_in_any_order():
    files = {"a_v10": "SELECT x + 1 FROM z_v1()", "a_v2": "SELECT 2", "z_v1": "SELECT 9 AS x"}
    assert call("a", {}, **files) == [(10,)]
    assert call("a@v2", {}, **files) == [(2,)]


def test_command_line_texts_become_typed_arguments():
    query = parse_query("pick.v1.sql", PICK)
    texts = ["least=5", "names=007, b", "names=c", "bands={sigma=[11, 16]}", "loud=yes"]
    (row,) = call("pick", parse_arguments(query, texts), pick_v1=PICK)
    assert row[:4] == (5, ["007", "b", "c"], {"sigma": [11, 16]}, True)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({}, "needs the parameter least"),
        ({"least": 2.5}, "a whole number"),
        ({"least": True}, "a whole number"),
        ({"least": 1, "kind": "all"}, "one of odd, even"),
        ({"least": 1, "loud": "maybe"}, "true or false"),
        ({"least": 1, "name": "x"}, 'Did you mean "names"'),
    ],
)
def test_bad_arguments_are_refused(arguments, said):
    with pytest.raises(QueryError, match=said):
        bind_call(parse_query("pick.v1.sql", PICK), arguments)


def test_a_fingerprint_ignores_layout_but_not_meaning():
    def of(sql):
        known = library(pick_v1=sql)
        return known.fingerprint(known.find("pick"))

    assert of(PICK) == of(PICK.replace("\nWHERE", " -- why\n  where").replace("Picks", "Takes"))
    assert of(PICK) != of(PICK.replace(">=", ">"))
    assert of(PICK) != of(PICK.replace("= 'odd' {", "= 'even' {"))


def test_a_fingerprint_follows_the_calls():
    one, other = (library(a_v1="FROM b_v1()", b_v1=f"SELECT {n}") for n in (1, 2))
    assert one.fingerprint(one.find("a")) != other.fingerprint(other.find("a"))


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("recording_ids=[1_2, 1.10]", ["1_2", "1.10"]),
        ("recording_ids=[007,12]", ["007", "12"]),
        ("recording_ids=[2020-01-01]", ["2020-01-01"]),
        ("""recording_ids=["a,b", 'c']""", ["a,b", "c"]),
        ("bands={'sigma': (11, 16)}", {"sigma": (11, 16)}),
    ],
)
def test_names_stay_as_written_and_maps_may_be_written_as_in_python(assignment, value):
    assert list(parse_arguments(built_in().find("band_power"), [assignment]).values()) == [value]
