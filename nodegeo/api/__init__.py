"""The public functions. Their arguments are the configuration's keys."""
