"""Step 3: answering queries, and how superpixels are merged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel
from superqt import QDoubleSlider
from superqt.utils import signals_blocked

from ...messages import joined
from ...registry import MERGE_METHODS, QUERY_RULES
from ...session import counted
from ..interaction.actions import Actions
from ..widgets.controls import Page, Stack, button, choice, form, label, row, section, show_choice
from ..widgets.history_list import HistoryList
from ..widgets.network_offer import NetworkOffer
from ..widgets.query_card import QueryCard
from ..widgets.truth_score import TruthScore
from ..wording import in_window_words, what_is_left

#: The error rates are averaged over this many queries.
RECENT = 20
_PLOT_HEIGHT = 104
_GOALS = {
    "finish this volume": "finish",
    "get the connections right": "connections",
}


class ErrorPlot(Stack):
    """How often the forest and the propagation were wrong on the recent queries."""

    def __init__(self) -> None:
        super().__init__()
        plot = pyqtgraph.PlotWidget(background=None, enableMenu=False)
        plot.setFixedHeight(_PLOT_HEIGHT)
        plot.setStyleSheet("background: transparent; border: none; padding: 0;")
        plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        plot.setYRange(0, 1, padding=0.12)
        plot.getAxis("left").setTicks([[(0, "0%"), (1, "100%")]])
        plot.getAxis("bottom").setStyle(maxTickLevel=0)
        self.curves = [
            plot.plot(pen=pyqtgraph.mkPen("#8d96a3", width=2, style=style), antialias=True)
            for style in (Qt.PenStyle.SolidLine, Qt.PenStyle.DotLine)
        ]
        self._plot = plot
        legend = label("Wrong guesses of the forest (━) and of label propagation (┅).", "hint")
        self.setToolTip(
            f"How often each of the two learners guessed wrong, over the last {RECENT} queries.\n"
            "The queries are the hardest boundaries, so the rest are wrong far less often."
        )
        self.stack(legend, plot)
        self.show_errors(np.empty((0, 2), bool))

    def show_errors(self, wrong: np.ndarray) -> None:
        counts = np.arange(1, len(wrong) + 1)
        totals = np.vstack([np.zeros(2), wrong.cumsum(axis=0)])
        rates = (totals[1:] - totals[np.maximum(counts - RECENT, 0)]).T / np.minimum(counts, RECENT)
        for curve, rate in zip(self.curves, rates, strict=True):
            curve.setData(counts, rate)
        self._plot.setXRange(0, max(len(wrong), RECENT), padding=0.03)
        self._plot.setVisible(bool(len(wrong)))


class TrainStep(Page):
    def __init__(self, actions: Actions, truth: TruthScore) -> None:
        super().__init__()
        controller, action = actions.controller, actions.slot
        self._controller, self._presenter, self._truth = controller, actions.presenter, truth
        self._tools = actions.tools
        self.card = QueryCard(actions)
        self.history = HistoryList(controller, action("go_to_decision"))
        self.count = QLabel()
        self.score = QLabel()
        self.score.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.plot = ErrorPlot()
        self.news = label(kind="hint")
        self.about_answers = label(kind="hint")
        self.stop = label(kind="good")
        self.warning = label(kind="problem")
        self.warning.hide()
        self.keep = QCheckBox("Only my answers and edits change the bodies")
        self.keep.setToolTip("Switch this off to let the model draw the bodies anew")
        self.threshold = QDoubleSlider(Qt.Orientation.Horizontal)
        self.threshold.setRange(0, 1)
        self.threshold.setSingleStep(0.01)
        self.threshold.setPageStep(0.05)
        self.threshold.setToolTip("The threshold: further right, more superpixels are merged")
        self._threshold_text = QLabel()
        self.method = choice(
            "Method", _by_title(MERGE_METHODS), "How superpixels are merged into bodies"
        )
        self.strategy = choice(
            "Questions", _by_title(QUERY_RULES), "Which boundaries are asked about"
        )
        self.goal = choice(
            "Goal", _GOALS, "Ask what moves most voxels, or what moves most of your synapses"
        )
        self.context = QCheckBox("Merge mitochondria last")
        self.enclosed = QCheckBox("Merge fully enclosed regions")
        self.mitochondria = button("Choose what is merged last", action("mitochondria"), tool=True)
        self.network = NetworkOffer(controller)
        self.next = button("Next: proofread", action("proofread"))
        self.fill(
            self.card,
            row(self.count, self.score),
            self.news,
            self.about_answers,
            self.stop,
            self.warning,
            self.keep,
            row(QLabel("Merge less"), self.threshold, QLabel("more"), self._threshold_text),
            self.network,
            self.history,
            section("How learning goes", self.plot),
            section(
                "Options",
                form(self.method, self.strategy, self.goal),
                *(self.enclosed, self.context, self.mitochondria),
            ),
            self.next,
        )
        self.stop.hide()
        self.threshold.valueChanged.connect(lambda value: self._merge(threshold=round(value, 2)))
        self.method.changed.connect(lambda value: self._merge(method=value))
        self.context.toggled.connect(lambda value: self._merge(context=value))
        self.enclosed.toggled.connect(lambda value: self._merge(enclosed=value))
        self.strategy.changed.connect(lambda value: self._learn(strategy=value))
        self.goal.changed.connect(lambda value: self._learn(goal=value))
        self.keep.clicked.connect(self._keep_bodies)

    def _keep_bodies(self, keep: bool) -> None:
        editor = self._controller.engine.editor
        if keep:
            editor.configure(keep_bodies=True)
        else:
            editor.release_bodies()

    def enter(self) -> None:
        if self._controller.engine.settings.mode == "guided":
            self._controller.engine.editor.configure(mode="train")

    def refresh(self) -> None:
        engine = self._controller.engine
        self.card.refresh()
        self.count.setText(counted(engine.answers, "answer"))
        settings, merge = engine.settings, engine.settings.merge
        if not self.threshold.isSliderDown():
            with signals_blocked(self.threshold):
                self.threshold.setValue(merge.threshold)
        self._threshold_text.setText(f"{merge.threshold:.2f}")
        show_choice(self.method, merge.method)
        self.strategy.value, self.goal.value = settings.learn.strategy, settings.learn.goal
        self.keep.setChecked(settings.keep_bodies)
        self.keep.setVisible(settings.keep_bodies or "segmentation" in engine.inputs)
        for merging in (self.threshold, self.method.native, self.context, self.enclosed):
            merging.setEnabled(not settings.keep_bodies)
        self.context.setChecked(merge.context)
        self.enclosed.setChecked(merge.enclosed)
        self.mitochondria.setChecked(self._tools.name == "mitochondria")
        self.context.setVisible("mito" in engine.graph.channels)
        self.mitochondria.setVisible(merge.context)

    def catch_up(self) -> None:
        engine = self._controller.engine
        self.history.catch_up()
        self.plot.show_errors(engine.queries.learner_errors)
        self._show_outlook()
        self.warning.setText(in_window_words(joined(engine.reports.warnings())))
        self.warning.setVisible(bool(self.warning.text()))
        vi = self._truth.vi()
        bodies = f"Bodies: {np.count_nonzero(np.bincount(engine.bodies)[1:]):,}"
        self.score.setText(bodies if vi is None else f"{bodies} · VI {sum(vi):.2f}")

    def _show_outlook(self) -> None:
        """What is left, whether to go on, and how well the answers agree."""
        engine = self._controller.engine
        outlook, change = engine.queries.outlook, engine.jobs.last_change
        news = [f"The last round of learning made {change}."] if change else []
        news.append(what_is_left(outlook))
        advice = "You can stop now: more answers will teach little."
        if outlook is not None and engine.queries.stops_by_outlook:
            advice = outlook.advice
            if not outlook.can_stop:
                news.append(advice)
        self.news.setText(" ".join(news))
        self.stop.setText(advice)
        self.stop.setVisible(engine.queries.can_stop)
        self.about_answers.setText(outlook.about_answers if outlook else "")
        self.about_answers.setVisible(bool(self.about_answers.text()))

    def _merge(self, **change: Any) -> None:
        """Apply a control's value, unless `refresh` has only set it to what the session has."""
        engine = self._controller.engine
        merge = replace(engine.settings.merge, **change)

        def apply() -> None:
            engine.editor.configure(merge=merge)
            if not self._presenter.overview:
                self._presenter.toggle_overview()

        if merge != engine.settings.merge:
            self._controller.decide(apply)

    def _learn(self, **change: Any) -> None:
        engine = self._controller.engine
        if (learn := replace(engine.settings.learn, **change)) != engine.settings.learn:
            engine.editor.configure(learn=learn)


def _by_title(registry: Mapping[str, str | None]) -> dict[str, str]:
    return {title: name for name, title in registry.items() if title}
