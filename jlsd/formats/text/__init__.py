"""Tables of numbers as people save them. See :func:`read_table`."""

from jlsd.formats.text.table import TextTable, read_table

__all__ = ["TextTable", "read_table"]
