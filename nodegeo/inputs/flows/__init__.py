"""Tables about flows: observed ones, trip lengths, and what a user sets for trip distribution."""
