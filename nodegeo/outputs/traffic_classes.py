"""How streets are coloured by their traffic, alike in QGIS and on the map."""

from typing import NamedTuple

#: From free to jammed. They also darken, for those who cannot tell red from green.
COLOURS = ("#a9c3d4", "#5fa8a0", "#f0b429", "#e0562b", "#7a0c2e")
#: A street whose change could be lack of convergence. Darker than the streets behind it.
DOUBTFUL = "#6b7178"
#: A change of speed under this many km/h is not drawn.
LEAST_SPEED_CHANGE = 1
#: A speed is taken to change by at most this many times the share by which the volume does.
STEEPEST = 10


class Classes(NamedTuple):
    """Five classes, from free to jammed, and the four limits between them."""

    limits: tuple[float, ...]
    labels: tuple[str, ...]


VOLUME_TO_CAPACITY = Classes(
    (0.5, 0.8, 1, 1.5), ("under 0.5", "0.5 to 0.8", "0.8 to 1", "1 to 1.5", "over 1.5")
)
SHARE_OF_FREE_FLOW = Classes(
    (0.8, 0.65, 0.5, 0.33), ("over 80%", "65 to 80%", "50 to 65%", "33 to 50%", "under 33%")
)
KMH = Classes((70, 50, 30, 15), ("over 70", "50 to 70", "30 to 50", "15 to 30", "under 15"))
