"""Tables from any PEMS, read into samples on a constant time grid. docs/tables.md is the manual."""

from pemsd.tables.reader import SampleTable, read_table

__all__ = ["SampleTable", "read_table"]
