"""Small building blocks of the panel."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from magicgui.widgets import ComboBox, Widget
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QRectF, QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPaintEvent, QPixmap
from qtpy.QtWidgets import (
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from ..keys import KEYS, key_name

# Translucent colours, so that the panel suits napari's dark and light themes alike.
_STYLE = """
QPushButton { padding: 5px 6px; }
QPushButton[keyed="true"] { text-align: left; }
QPushButton[primary="true"] { background: #1f6fc0; color: white; font-weight: bold; padding: 8px; }
QPushButton[primary="true"]:hover { background: #2b82dc; }
QPushButton[primary="true"]:disabled { background: rgba(128, 128, 128, 50); color: gray; }
QPushButton[tool="true"]:checked { background: #1f6fc0; color: white; }
QLabel[kind="heading"] { font-weight: bold; }
QLabel[kind="question"] { font-weight: bold; font-size: 14px; }
QLabel[kind="news"] { background: rgba(58, 166, 255, 45); padding: 5px; border-radius: 3px; }
QLabel[kind="good"] { background: rgba(0, 190, 130, 70); padding: 5px; border-radius: 3px; }
QLabel[kind="problem"] { background: rgba(240, 90, 60, 90); padding: 5px; border-radius: 3px; }
QTabBar::tab { padding: 5px 4px; margin: 0px; min-width: 0px; }
"""


def style_for(theme: str) -> str:
    """The panel's style sheet, with hints in a grey that is legible on this theme."""
    light = QColor(get_theme(theme).background.as_hex()).lightness() > 127
    return _STYLE + f'QLabel[kind="hint"] {{ color: {"#454c57" if light else "#a9b1bc"}; }}'


class KeyButton(QPushButton):
    """A button that shows its key as a key cap."""

    def __init__(self, text: str, action: str) -> None:
        super().__init__(text)
        self.cap = key_name(action)
        self.setProperty("keyed", True)

    def sizeHint(self) -> QSize:
        return super().sizeHint() + QSize(self.fontMetrics().horizontalAdvance(self.cap) + 10, 0)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setOpacity(1.0 if self.isEnabled() else 0.4)
        height = self.fontMetrics().height() + 1
        width = max(height, self.fontMetrics().horizontalAdvance(self.cap) + 8)
        cap = QRectF(self.width() - width - 5, (self.height() - height) / 2, width, height)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(20, 22, 27, 170))
        painter.drawRoundedRect(cap, 3, 3)
        painter.setPen(QColor("white"))
        painter.drawText(cap, Qt.AlignmentFlag.AlignCenter, self.cap)


class TwoLines(QLabel):
    """Text with room for two lines, so that the buttons below it never move under the mouse."""

    def __init__(self, kind: str = "plain") -> None:
        super().__init__()
        _set_up(self, kind, rich=False)
        self.setAlignment(Qt.AlignmentFlag.AlignTop)

    def changeEvent(self, event: QEvent | None) -> None:
        super().changeEvent(event)  # napari's font arrives only when the panel is docked
        self.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 4)


def button(
    text: str,
    run: Callable[[], Any],
    tip: str = "",
    *,
    key: str = "",
    primary: bool = False,
    tool: bool = False,
) -> QPushButton:
    """A button that leaves the keyboard with the canvas. A ``tool`` stays down when pressed.

    ``key`` names an action, whose key is shown if it has one.
    """
    made = KeyButton(text, key) if key in KEYS else QPushButton(text)
    made.setToolTip(f"{tip} ({' or '.join(KEYS[key])})" if key in KEYS else tip)
    made.setProperty("primary", primary)
    made.setProperty("tool", tool)
    made.setCheckable(tool)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.clicked.connect(lambda: run())  # without the checked state that Qt would pass
    return made


def label(text: str = "", kind: str = "plain", *, rich: bool = False) -> QLabel:
    """Wrapped text; plain unless asked, because file and layer names can look like markup."""
    return _set_up(QLabel(text), kind, rich)


def _set_up(made: QLabel, kind: str, rich: bool) -> QLabel:
    made.setWordWrap(True)
    made.setTextFormat(Qt.TextFormat.RichText if rich else Qt.TextFormat.PlainText)
    made.setProperty("kind", kind)
    made.setMinimumWidth(1)
    return made


def swatch(colour: str) -> QIcon:
    square = QPixmap(10, 10)
    square.fill(QColor(colour))
    return QIcon(square)


class Stack(QWidget):
    """Widgets one below the other, or side by side, with no margin around them."""

    def stack(self, *widgets: QWidget, across: bool = False) -> Self:
        layout = QHBoxLayout(self) if across else QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for widget in widgets:
            layout.addWidget(widget)
        return self


def row(*widgets: QWidget) -> QWidget:
    return Stack().stack(*widgets, across=True)


def column(*widgets: QWidget) -> QWidget:
    return Stack().stack(*widgets)


def section(title: str, *widgets: QWidget) -> QCollapsible:
    """Controls that stay folded away until they are wanted."""
    folded = QCollapsible(title, expandedIcon=_glyph("▾"), collapsedIcon=_glyph("▸"))
    folded.setDuration(0)
    for part, indent in ((folded, 0), (folded.content(), 4)):
        if (layout := part.layout()) is not None:
            layout.setContentsMargins(indent, 0, 0, 0)
    folded.toggleButton().setStyleSheet("text-align: left; background: transparent; padding: 2px;")
    folded.addWidget(column(*widgets))
    return folded


def _glyph(character: str) -> QIcon:
    """An icon in a grey that shows on both themes."""
    square = QPixmap(12, 12)
    square.fill(Qt.GlobalColor.transparent)
    painter = QPainter(square)
    painter.setPen(QColor("#8d96a3"))
    painter.drawText(square.rect(), Qt.AlignmentFlag.AlignCenter, character)
    painter.end()
    return QIcon(square)


def choice(title: str, options: Mapping[str, Any], tip: str = "") -> ComboBox:
    """A drop-down that shows the keys of ``options`` and yields their values."""
    box = ComboBox(label=title, choices=list(options.items()), tooltip=tip)
    native = box.native  # Its longest entry must not widen the panel.
    native.setSizeAdjustPolicy(native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    native.setMinimumContentsLength(8)
    return box


def show_choice(box: ComboBox, value: Any) -> None:
    """Select a value, also one that was set elsewhere and is not among those offered."""
    if value not in box.choices:
        box.set_choice(str(value), value)
    box.value = value


def form(*fields: Widget) -> QWidget:
    """Fields beside their labels."""
    box = QWidget()
    layout = QFormLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for field in fields:
        layout.addRow(field.label, field.native)
    return box


class Page(QScrollArea):
    """A step of the panel, which scrolls if the window is too short for it."""

    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        content = QWidget()
        self.rows = QVBoxLayout(content)
        self.rows.setContentsMargins(2, 6, 2, 2)
        self.rows.setSpacing(5)
        self.setWidget(content)

    def fill(self, *widgets: QWidget) -> None:
        for widget in widgets:
            self.rows.addWidget(widget)
        self.rows.addStretch()

    def enter(self) -> None:
        """Called when the user comes to this step."""

    def refresh(self) -> None:
        """Show the state of the session. Called after each change, so it must be quick."""

    def catch_up(self) -> None:
        """Update what is slow to work out. Called when the user pauses."""

    def leave(self) -> None:
        """Called when the user goes to another step."""
