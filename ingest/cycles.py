"""Sleep cycles for a night that is being ingested, from the same SQL as the report."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from sleeplake.sql.arguments import bind_call
from sleeplake.sql.library import built_in

_MACRO = "sleep_cycles_v1"


def sleep_cycles(night: Mapping[str, pa.Table], arguments: Mapping[str, Any]) -> pa.Table:
    """`night` holds one recording's `recordings` and `epochs`."""
    import duckdb

    library = built_in()
    sql, values = bind_call(library.find(_MACRO), arguments)
    with duckdb.connect(config={"threads": 1, "async_threads": 0}) as connection:
        for name, rows in night.items():
            connection.register(name, rows)
        connection.execute(";\n".join(library.definitions(library.needed_by([_MACRO]))))
        return connection.sql(sql, params=values).to_arrow_table()
