"""Text files and tables, read alike however people and spreadsheets have saved them."""

from sleeplake.ingest.text.decoding import encoding_doubt, read_text
from sleeplake.ingest.text.headers import read_table
from sleeplake.ingest.text.table import Row, TextTable

__all__ = ["Row", "TextTable", "encoding_doubt", "read_table", "read_text"]
