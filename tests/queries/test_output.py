import duckdb

from sleeplake.queries.output import aligned_table


def test_a_table_too_wide_for_the_screen_repeats_what_tells_its_rows_apart():
    measures = ", ".join(f"{n} AS measure_{n}" for n in range(8))
    sql = f"SELECT 's1' AS night, 'fast' AS kind, unnest(['C3', 'C4']) AS channel, {measures}"
    text = aligned_table(duckdb.connect().sql(sql), width=50)
    headings = [panel.splitlines()[0].split() for panel in text.split("\n\n")]
    assert max(map(len, text.splitlines())) <= 50
    assert headings[0] == ["night", "kind", "channel", "measure_0", "measure_1"]
    assert [heading[:2] for heading in headings[1:]] == [["night", "channel"]] * 2
    assert all(text.count(f"measure_{n}") == 1 for n in range(8))
