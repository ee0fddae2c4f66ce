"""Results as files and maps."""
