"""The sortable table of bodies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QItemSelectionModel, QModelIndex, QSize, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ...session import BodyTable, Measures, Mitochondria

_MEASURE = "{:.4g}"
#: Each column's heading, field of the table, format and explanation.
COLUMNS = (
    ("Body", "label", "{}", "Its value in the segmentation"),
    ("Size", "size", "{:,}", "Voxels"),
    ("Parts", "superpixels", "{:,}", "Superpixels"),
    ("Sure", "confidence", "{:.0%}", "The model's confidence in its boundaries"),
    ("Done", "done", "", "Bodies that are done stay exactly as they are"),
    ("Note", "note", "{}", "Double-click to write a note"),
    ("Volume\n…", "volume", _MEASURE, "Of its voxels"),
    ("Surface\n…", "surface", _MEASURE, "Without the faces where the volume's edge cuts it off"),
    ("Edge", "touches_edge", "", "Whether the edge of the volume cuts it off"),
    *((axis, f"centroid_{axis}", _MEASURE, "Its centroid") for axis in "zyx"),
    ("In", "inputs", "{:,}", "Synapses onto it"),
    ("Out", "outputs", "{:,}", "Synapses that it makes"),
    ("Cable\n…", "cable", _MEASURE, "The length of its skeleton, once it is selected or done"),
    ("Open\nends", "open_ends", "{:,}", "Its neurites that stop inside the volume"),
    ("Orphan", "orphan", "", "Whether it meets no face of the volume, as a neurite must"),
    ("Mito", "mitochondria", "{:,}", "Its mitochondria"),
    ("Mito\n…", "mitochondria_volume", _MEASURE, "The volume of its mitochondria"),
)
NOTE, _CENTROID, _SYNAPSES, CABLE, _MITOCHONDRIA = 5, slice(9, 12), (12, 13), 14, (17, 18)
#: The order on screen: what fits the panel without scrolling comes first.
_SHOWN = (0, 12, 13, 6, 15, 16, 3, 4, 17, 18, 7, 14, 8, 5, 1, 2, 9, 10, 11)
#: Beside its text, a column needs so many pixels.
_PADDING = 14
_ROOT = QModelIndex()


class Columns(NamedTuple):
    """The values by field, and the headings. Make them in a worker, as the graph may be large."""

    table: BodyTable
    values: dict[str, Any]
    titles: list[str]

    @classmethod
    def of(
        cls,
        table: BodyTable,
        bodies: np.ndarray,
        measures: Measures,
        cables: Mapping[int, float],
        mitochondria: Mitochondria | None,
    ) -> "Columns":
        """Gather the columns. ``cables`` are the known cable lengths, by label."""
        values, titles = dict(vars(table)), [title for title, *_ in COLUMNS]
        found = measures.of_bodies(bodies, table.label)
        # In nanometres, a cell's volume would have ten digits.
        unit, scale = ("µm", 1e-3) if measures.unit == "nm" else (measures.unit, 1.0)
        unit = {"voxel": "px", "unknown": "unit"}.get(unit, unit)
        most, powers = 2 if measures.flat else 3, ("", "", "²", "³")
        for column, name, power in zip((6, 7), measures.names, (most, most - 1), strict=True):
            values[COLUMNS[column][1]] = found.pop(name) * scale**power
            title = name.partition("_")[0].capitalize()
            titles[column] = f"{title}\n{'≈ ' * (column == 7)}{unit}{powers[power]}"
        values["touches_edge"] = found.pop("touches_edge")
        values |= {name: centres * scale for name, centres in found.items()}
        titles[_CENTROID] = [f"{axis}\n{unit}" for axis in "zyx"]
        values["cable"], titles[CABLE] = np.zeros(len(table.label)), f"Cable\n{unit}"
        values["cable"][np.searchsorted(table.label, list(cables))] = list(cables.values())
        values["cable"] *= scale
        if mitochondria is not None:
            values["mitochondria"], voxels = mitochondria.of_bodies(bodies, table.label)
            values["mitochondria_volume"] = voxels * values["volume"] / np.maximum(table.size, 1)
            titles[_MITOCHONDRIA[1]] = f"Mito\n{unit}{powers[most]}"
        return cls(table, values, titles)


class BodyModel(QAbstractTableModel):
    """Rows are made on demand and sorted by NumPy, so a million bodies cost no more than ten."""

    noted = Signal(int, str)

    def __init__(self) -> None:
        super().__init__()
        self.table: BodyTable | None = None
        self.order = np.empty(0, np.intp)
        self._sorting = (1, True)
        self._values: dict[str, Any] = {}
        self._titles = [title for title, *_ in COLUMNS]

    def show(self, columns: Columns) -> None:
        self.beginResetModel()
        self.table, self._values, self._titles = columns
        self._sort()
        self.endResetModel()

    def _sort(self) -> None:
        column, descending = self._sorting
        values = self._values.get(COLUMNS[column][1], self._values.get("size", []))
        self.order = np.argsort(values, kind="stable")[:: -1 if descending else 1]

    def node(self, row: int) -> int:
        return int(self.table.node[self.order[row]]) if self.table else 0

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = (column, order == Qt.SortOrder.DescendingOrder)
        self.beginResetModel()
        self._sort()
        self.endResetModel()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Qt.ItemDataRole.ToolTipRole:
            return COLUMNS[section][3]
        return self._titles[section] if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.EditRole):
            return None
        _, name, pattern, _ = COLUMNS[index.column()]
        if name not in self._values:
            return ""
        value = self._values[name][self.order[index.row()]]
        return "" if index.column() == CABLE and not value else _text(value, pattern)

    def longest(self, column: int) -> list[str]:
        """Texts among which is the longest of a column: its heading, and its extreme values."""
        _, name, pattern, _ = COLUMNS[column]
        texts = self._titles[column].split("\n")
        if column == NOTE:
            return [*texts, "A short note"]
        if len(values := self._values.get(name, ())):
            extremes = [values.min(), values.max()]
            if pattern == _MEASURE and values.any():  # Small numbers have the most decimals.
                smallest = np.abs(values[values != 0]).min()
                extremes += [1.111 * 10 ** np.floor(np.log10(smallest)), 1.111]
            texts += [_text(value, pattern) for value in extremes]
        return texts

    def flags(self, index: QModelIndex) -> Any:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsEditable if index.column() == NOTE else flags

    def setData(self, index: QModelIndex, value: Any, role: int = 0) -> bool:
        if value != self.data(index, Qt.ItemDataRole.EditRole):
            self.noted.emit(self.node(index.row()), value)
        return True


def _text(value: Any, pattern: str) -> str:
    if pattern == _MEASURE and abs(value) >= 1000:
        return f"{value:,.0f}"
    return pattern.format(value) if pattern else "✓" * bool(value)


class BodyView(QTableView):
    #: The user has gone to some rows; with a node of each body, from the top down.
    chosen = Signal(list)

    def __init__(self) -> None:
        super().__init__()
        self.bodies = BodyModel()
        self.setModel(self.bodies)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        self.setSortingEnabled(True)
        self.sortByColumn(6, Qt.SortOrder.DescendingOrder)
        self.setShowGrid(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None
        assert columns is not None
        self._rows = rows
        rows.hide()
        columns.setMinimumSectionSize(20)
        columns.setDefaultSectionSize(20)
        for place, column in enumerate(_SHOWN):
            columns.moveSection(columns.visualIndex(column), place)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.clicked.connect(self._choose)

    def sizeHint(self) -> QSize:
        """A page adds up these hints to decide whether to scroll, so ask for only the minimum."""
        return self.minimumSize()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        metrics = self.fontMetrics()
        self._rows.setDefaultSectionSize(metrics.height() + 3)
        self.setMinimumHeight(10 * metrics.height())
        self._widen()

    def _widen(self) -> None:
        """Give each column the room for its numbers. One that the user has widened stays so."""
        for column in range(len(COLUMNS)):
            needed = max(map(self.fontMetrics().horizontalAdvance, self.bodies.longest(column)))
            self.setColumnWidth(column, max(self.columnWidth(column), needed + _PADDING))

    def show_bodies(self, columns: Columns, selected_labels: np.ndarray) -> None:
        if self.state() == QAbstractItemView.State.EditingState:
            return
        self.bodies.show(columns)
        self._widen()
        for column in _SYNAPSES:
            self.setColumnHidden(column, not (columns.table.inputs | columns.table.outputs).any())
        for column in _MITOCHONDRIA:
            self.setColumnHidden(column, COLUMNS[column][1] not in columns.values)
        bar, selection = self.horizontalScrollBar(), self.selectionModel()
        assert bar is not None
        assert selection is not None
        across = bar.value()
        flags: Any = QItemSelectionModel.SelectionFlag
        for label in selected_labels[::-1]:
            for row in np.flatnonzero(columns.table.label[self.bodies.order] == label):
                selection.setCurrentIndex(self.bodies.index(int(row), 0), flags.Select | flags.Rows)
        bar.setValue(across)

    def keyPressEvent(self, event: Any) -> None:
        super().keyPressEvent(event)
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self._choose(self.currentIndex())

    def _choose(self, index: QModelIndex) -> None:
        rows = sorted({selected.row() for selected in self.selectedIndexes()})
        if rows or index.isValid():
            self.chosen.emit([self.bodies.node(row) for row in rows or [index.row()]])
