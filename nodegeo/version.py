"""The version of the package, and of the files that it writes."""

__version__ = "0.1.0"

# Raise this when a stored result changes in a way that an older reader would misread.
FORMAT_VERSION = 1
