"""A user's own skims: the cost between each origin and destination."""
