"""nodegeo in QGIS's Processing Toolbox.

QGIS's Python cannot import nodegeo, whose libraries are newer than its own. So each algorithm
writes a configuration, and runs nodegeo as another program. The code keeps to Python 3.9.
"""

from .provider import Plugin


def classFactory(iface: object) -> Plugin:
    """Return the plugin. QGIS calls this by name."""
    return Plugin()
