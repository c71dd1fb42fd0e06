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


@each(QUERIES)
def test_a_file_is_one_select_that_no_caller_can_redirect(query):
    (tree,) = sqlglot.parse(query.body, read="duckdb")
    assert isinstance(tree, exp.Query)
    # A macro sees its caller's CTEs: `WITH epochs AS (...)` must not change what a report reads.
    bare = {table.name for table in tree.find_all(exp.Table) if not table.db}
    assert not bare & tables().keys(), "write main.<table>"
    assert not query.calls & built_in().reports.keys(), "call name_vN, whose meaning is fixed"
    assert placeholders(query.body) == set(query.parameters)


@each(REPORTS)
def test_a_report_is_described_ordered_and_can_be_narrowed(query):
    assert query.purpose
    assert query.row
    assert all(parameter.description for parameter in query.parameters.values())
    assert all(query.columns.values())
    assert "recording_ids" in query.parameters
    assert sqlglot.parse_one(query.body, read="duckdb").args.get("order")


def test_a_newer_version_only_adds_columns():
    lost = {
        query.macro: query.columns.keys() - built_in().reports[query.name].columns.keys()
        for query in REPORTS
    }
    assert lost == {query.macro: set() for query in REPORTS}
