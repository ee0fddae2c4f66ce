"""From an allocation to a result: its trips, tables, summary and files."""
