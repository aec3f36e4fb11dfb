"""The exceptions that the package raises on purpose."""


class ActiveEdgeError(Exception):
    """A failure whose message is written for the user: it names the cause and the fix."""


class InputError(ActiveEdgeError, ValueError):
    """An array, file or setting cannot be used as given."""


class Cancelled(ActiveEdgeError):
    """Raised by a progress callback to stop the step that called it."""


class ProjectError(ActiveEdgeError):
    """A project cannot be opened or saved."""


class InputMoved(ProjectError):
    """An input of a project has moved, is missing, or has changed.

    Parameters
    ----------
    role : str
        The input's key in the ``relink`` of `Session.open`.
    source : str
        The file that was looked for.
    changed : bool
        Whether a file is there, but with other voxels.
    """

    def __init__(self, role: str, source: str, changed: bool) -> None:
        super().__init__(role, source, changed)
        self.role, self.source, self.changed = role, source, changed

    def __str__(self) -> str:
        if self.changed:
            return (
                f"The project's {self.role} file {self.source} has changed. Point the project to "
                "the original, or to this file again to go on with it as it is now."
            )
        return (
            f"The project's {self.role} file {self.source} is missing or unreadable. "
            "Point the project to where it is now."
        )
