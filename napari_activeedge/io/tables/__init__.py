"""Tables as CSV or as workbooks, which survive being opened and saved again in a spreadsheet."""

from .numbers import whole_number
from .reading import Columns, MissingColumns, Table, read_table
from .writing import write_table

__all__ = ["Columns", "MissingColumns", "Table", "read_table", "whole_number", "write_table"]
