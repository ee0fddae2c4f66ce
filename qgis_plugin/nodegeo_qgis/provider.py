"""The entry in the Processing Toolbox."""

from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .commutes import CommutesForPlace, CommutesFromLayers
from .set_up import SetUp
from .studies import CompareScenarios, CriticalLinks, RunConfiguration

_ALGORITHMS = (
    *(SetUp, CommutesFromLayers, CommutesForPlace),
    *(CompareScenarios, CriticalLinks, RunConfiguration),
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "nodegeo"

    def name(self) -> str:
        return "nodegeo"

    def icon(self) -> QIcon:
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def loadAlgorithms(self) -> None:
        for algorithm in _ALGORITHMS:
            self.addAlgorithm(algorithm())


class Plugin:
    """What QGIS starts and stops. `qgis_process` has no windows, and calls `initProcessing`."""

    def __init__(self) -> None:
        self._provider = Provider()

    def initProcessing(self) -> None:
        if not QgsApplication.processingRegistry().providerById(self._provider.id()):
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        QgsApplication.processingRegistry().removeProvider(self._provider)
