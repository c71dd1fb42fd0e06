import pytest
import sqlglot
from sqlglot import exp

from sleeplake.sql.library import built_in
from sleeplake.sql.text import placeholders
from sleeplake.store.schema import tables

QUERIES = built_in().queries
REPORTS = [query for query in QUERIES if not query.is_private]


def each(queries):
    return pytest.mark.parametrize("query", queries, ids=[query.macro for query in queries])


def is_ordered(query):
    """Whether it sorts, or only filters, unpacks and appends rows that were sorted before."""
    query = query.unnest()
    if query.args.get("order"):
        return True
    if isinstance(query, exp.Union):
        return not query.args["distinct"] and is_ordered(query.left) and is_ordered(query.right)
    clauses = {name for name, clause in query.args.items() if clause} - {"with_", "expressions"}
    parts = [*query.expressions, *(query.args[name] for name in clauses & {"from_", "where"})]
    if clauses - {"from_", "where"} or any(p.find(exp.Window, exp.Join, exp.Query) for p in parts):
        return False
    source = query.args["from_"].name
    return any(cte.alias == source and is_ordered(cte.this) for cte in query.root().ctes)


@each(QUERIES)
def test_a_file_is_one_select_that_no_caller_can_redirect(query):
    (tree,) = sqlglot.parse(query.body, read="duckdb")
    assert isinstance(tree, exp.Query)
    # A macro sees its caller's CTEs: `WITH epochs AS (...)` must not change what a report reads.
    bare = {table.name for table in tree.find_all(exp.Table) if not table.db}
    assert not bare & tables().keys(), "write main.<table>"
    assert not query.calls & built_in().reports.keys(), "call name_vN, whose meaning is fixed"
    assert placeholders(query.body) == set(query.parameters)


@each(QUERIES)
def test_blocks_are_in_use_and_have_their_own_folder(query):
    assert query.path.startswith("_blocks/") == query.is_private
    if query.is_private:
        assert any(query.macro in other.calls for other in QUERIES), "nothing calls it"


@each(QUERIES)
def test_events_of_several_kinds_are_read_from_the_view(query):
    read = {table.name for table in sqlglot.parse_one(query.body, "duckdb").find_all(exp.Table)}
    of_events = {name for name, table in tables().items() if table.is_events}
    assert len(read & of_events) <= 1, "read main.events, which has other packages' tables too"


@each(REPORTS)
def test_a_report_is_described_ordered_and_can_be_narrowed(query):
    assert query.purpose
    assert query.row
    assert all(parameter.description for parameter in query.parameters.values())
    assert all(query.columns.values())
    assert "recording_ids" in query.parameters
    assert is_ordered(sqlglot.parse_one(query.body, read="duckdb"))


@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ("SELECT unnest(a) FROM sorted WHERE b", True),
        ("FROM sorted UNION ALL (FROM t ORDER BY b)", True),
        ("FROM sorted UNION ALL FROM t", False),
        ("FROM sorted UNION FROM sorted", False),
        ("FROM sorted JOIN t USING (b)", False),
        ("FROM sorted WHERE b IN (FROM t)", False),
        ("SELECT b FROM sorted GROUP BY b", False),
        ("SELECT DISTINCT b FROM sorted", False),
        ("SELECT sum(b) OVER (PARTITION BY a) FROM sorted", False),
        ("FROM t", False),
    ],
)
def test_only_steps_that_keep_the_order_may_follow_the_sort(select, expected):
    tree = sqlglot.parse_one(f"WITH sorted AS (FROM t ORDER BY b) {select}", read="duckdb")
    assert is_ordered(tree) is expected


def test_a_newer_version_only_adds_columns():
    lost = {
        query.macro: query.columns.keys() - built_in().reports[query.name].columns.keys()
        for query in REPORTS
    }
    assert lost == {query.macro: set() for query in REPORTS}
