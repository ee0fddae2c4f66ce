"""Files to tidy tables: zones, counts, pairs and cost matrices."""
