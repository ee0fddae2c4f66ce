"""The one path from settings to a result: load_model, build_costs, solve, build_result."""
