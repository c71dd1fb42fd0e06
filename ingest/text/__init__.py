"""Text files and tables, read alike however people and spreadsheets have saved them.

`decoding` turns bytes into text, `grid` cuts text or a workbook into cells, and `table` finds the
header and reads the rows under it.
"""

from sleeplake.ingest.text.decoding import encoding_doubt, read_text
from sleeplake.ingest.text.table import Row, TextTable, read_table

__all__ = ["Row", "TextTable", "encoding_doubt", "read_table", "read_text"]
