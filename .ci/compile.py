"""Compile the hot loops once, or the test workers would each compile them at the same time."""

import warnings

import nodegeo
from nodegeo.allocation.methods import METHODS

warnings.simplefilter("ignore", nodegeo.NodegeoWarning)
costs = nodegeo.run("configs/coquimbo.toml").costs
for method in METHODS:
    nodegeo.allocate(costs.workers, costs.jobs, costs, method=method)
nodegeo.demo(traffic=True)
