"""The exceptions that the package raises on purpose."""


class ActiveEdgeError(Exception):
    """A failure whose message is written for the user: it names the cause and the fix."""


class InputError(ActiveEdgeError, ValueError):
    """An array, file or setting cannot be used as given."""


class Cancelled(ActiveEdgeError):
    """Raised by a progress callback to stop the step that called it."""
