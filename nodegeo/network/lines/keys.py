"""What a user may say about a layer of lines."""

from collections.abc import Mapping
from typing import NamedTuple

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.network.speeds import MILE

KMH = {"km/h": 1.0, "mph": MILE}
SECONDS = {"minutes": 60.0, "seconds": 1.0, "hours": 3600.0}
#: The `oneway` tag for each direction. Forward is as the line was drawn.
ONEWAY = {"both": "no", "forward": "yes", "backward": "-1", "closed": "reversible"}
CLOSED = "closed"
JOIN_METRES = 0.5


class LineKeys(NamedTuple):
    """The keys of [network] that are for line layers. Two columns are forward and backward."""

    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    speed: str | tuple[str, str] | None = None
    speed_unit: str | None = None
    time: str | tuple[str, str] | None = None
    time_unit: str | None = None
    direction: str | None = None
    directions: Mapping[str, str] | None = None
    highway: str | None = None
    classes: Mapping[str, str] | None = None
    join_distance: float = JOIN_METRES

    def warn_of_no_effect(self, source: str, reporter: Reporter) -> None:
        """Warn of any keys that were given for streets that are no line layer."""
        given = [
            f"`{key}`" for key, usual in self._field_defaults.items() if getattr(self, key) != usual
        ]
        if given:
            reporter.warn(
                f"{source} is not a line layer, so {listing(given, 12)} in [network] "
                f"{'have' if given[1:] else 'has'} no effect on it."
            )
