"""Workbooks for Excel: which sheets there are, and how a sheet is written."""
