"""The button that trains a network in the background, and says so when that would help."""

from ..controller import Controller
from ..workers import in_background
from .controls import Stack, button, label

_TIP = (
    "The network learns your membranes from your work, in a minute or two, while you go on.\n"
    "New superpixels follow, your decisions carry over, and U undoes the whole step.\n"
    "It learns most from a patch of cells that you have fixed and marked as done."
)


class NetworkOffer(Stack):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller, self.lane = controller, controller.helper()
        self.offer = label("A network can now learn better membranes from your work.", "news")
        self.button = button("Train a network", lambda: controller.attempt(self._train), _TIP)
        self.stack(self.offer, self.button)
        self.offer.hide()
        self.lane.busy_changed.connect(self._on_busy)
        controller.settled.connect(self._catch_up)
        controller.opened.connect(self._on_other_work)

    def _catch_up(self) -> None:
        if self._controller.is_open:
            engine = self._controller.engine
            # The user's own map or superpixels are most likely from a larger network, and where
            # voxels are cubes the filters do as well.
            ours = not {"probabilities", "superpixels"} & engine.inputs.keys()
            helps = ours and engine.prepared.recipe.per_slice and not engine.jobs.can_adapt
            self.offer.setVisible(helps and not self.lane.busy and engine.jobs.network_due)

    def _train(self) -> None:
        jobs = self._controller.engine.jobs
        self.lane.submit(in_background(jobs.network().run), jobs.finish)
        self._controller.tell("The network is learning. You can go on meanwhile.", "news")

    def _on_busy(self, busy: bool) -> None:
        self.button.setEnabled(not busy)
        self._catch_up()

    def _on_other_work(self) -> None:
        """Stop the training when its superpixels are replaced, or its project is closed."""
        if self.lane.busy:
            self.lane.cancel()
            self._controller.tell("The network was stopped, as the superpixels changed.", "news")
