"""Where the table lies in a file, and what each of its columns is for."""

from smoothing_framework.tables.layout.outline import Table, find_table, is_year, time_columns

__all__ = ["Table", "find_table", "is_year", "time_columns"]
