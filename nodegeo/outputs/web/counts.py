"""What the report's section on traffic counts is filled in with."""

from collections.abc import Mapping
from typing import Any

from nodegeo.outputs.count_tables import (
    describe_traffic_calibration,
    tabulate_counts,
    tabulate_held_out,
)


def gather_count_section(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables and the lines of ``report_counts.html``. Each may be empty."""
    lines = describe_traffic_calibration(summary)
    return {
        "cells": tabulate_counts(summary["counts"]) if "counts" in summary else None,
        "held_out": tabulate_held_out(summary["calibration"]),
        "heading": lines[:1],
        "changes": [line.strip() for line in lines if line.startswith(" ")],
        "findings": [line for line in lines[1:] if not line.startswith(" ")],
    }
