"""The report, the flow map and the comparison: web pages that need no connection."""
