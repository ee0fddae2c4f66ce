"""Files and services to tidy tables of zones, flows and skims."""
