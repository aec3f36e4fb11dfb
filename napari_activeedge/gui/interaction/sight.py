"""Whether the user can have seen the query that they are about to answer."""

from ..controller import Controller

#: Milliseconds from the first frame until an answer counts. Nobody judges a picture faster.
GLANCE = 200


class Sight:
    """``seen`` turns true once the canvas has been drawn, and has then stayed for a glance."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.seen = self.awaits_frame = False
        self._glance = controller.delay(GLANCE, self._on_seen)

    def begin(self) -> None:
        """Start waiting for the frame that shows a new query."""
        self.end()
        if (canvas := self._controller.gl_widget) is None:
            self._glance.start()
        else:
            self.awaits_frame = True
            canvas.update()

    def end(self) -> None:
        self.seen = self.awaits_frame = False
        self._glance.stop()

    def admits(self) -> bool:
        """Whether an answer counts now.

        An answer that is too early restarts the wait, so that no key of a quick burst counts.
        """
        if self._glance.isActive():
            self._glance.start()
        return self.seen

    def on_frame(self) -> None:
        """Note that the canvas has been drawn."""
        if self.awaits_frame:
            self.awaits_frame = False
            self._glance.start()

    def _on_seen(self) -> None:
        self.seen = True
