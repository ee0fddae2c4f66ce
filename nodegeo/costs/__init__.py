"""The cost sources. A new kind is a file here, and an entry in `SUPPLIES`."""

from nodegeo.costs.matrix import MatrixSupply
from nodegeo.costs.modes.supply import ModeSupply
from nodegeo.costs.source import Supply
from nodegeo.costs.street_supply import StreetSupply
from nodegeo.costs.streets import NetworkCosts as NetworkCosts  # pickles of format 1 look here
from nodegeo.costs.transit.supply import TransitSupply

#: A run takes the first that serves its configuration.
SUPPLIES: list[type[Supply]] = [ModeSupply, MatrixSupply, TransitSupply, StreetSupply]
