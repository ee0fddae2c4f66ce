"""What nodegeo raises and warns with."""


class NodegeoError(Exception):
    """The base of every error that nodegeo raises on purpose."""


class InputError(NodegeoError, ValueError):
    """A file, setting or argument is at fault. The message gives the place, cause and cure."""


class DownloadError(NodegeoError, ConnectionError):
    """A server gave no usable answer."""


class OutputError(NodegeoError, OSError):
    """Results could not be written. Earlier results are as they were."""


class NodegeoWarning(UserWarning):
    """Something that the user should know before relying on the numbers."""
