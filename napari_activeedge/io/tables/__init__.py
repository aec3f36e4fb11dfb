"""Tables as CSV or as workbooks, which survive being opened and saved again in a spreadsheet."""

from .numbers import whole_number
from .reading import MissingColumns, Table, TableData, read_table
from .writing import write_table
