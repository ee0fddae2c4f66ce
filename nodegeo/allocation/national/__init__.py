"""The national hazard: fitted to US counties, for places with no observed flows."""
