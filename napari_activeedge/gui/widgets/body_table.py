"""The sortable table of bodies."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...session import BodyTable

#: Each column's heading, field of the table, format and explanation.
COLUMNS = (
    ("Body", "label", "{}", "Its value in the segmentation"),
    ("Size", "size", "{:,}", "Voxels"),
    ("Parts", "superpixels", "{:,}", "Superpixels"),
    ("Sure", "confidence", "{:.0%}", "The model's confidence in its boundaries"),
    ("Done", "done", "", "Bodies that are done stay exactly as they are"),
    ("Note", "note", "{}", "Double-click to write a note"),
)
NOTE = len(COLUMNS) - 1
_ROOT = QModelIndex()


class BodyModel(QAbstractTableModel):
    """Rows are made on demand and sorted by NumPy, so a million bodies cost no more than ten."""

    noted = Signal(int, str)

    def __init__(self) -> None:
        super().__init__()
        self.table: BodyTable | None = None
        self.order = np.empty(0, np.intp)
        self._sorting = (1, True)

    def show(self, table: BodyTable | None) -> None:
        self.beginResetModel()
        self.table, (column, descending) = table, self._sorting
        values = getattr(table, COLUMNS[column][1]) if table else []
        self.order = np.argsort(values, kind="stable")[:: -1 if descending else 1]
        self.endResetModel()

    def node(self, row: int) -> int:
        return int(self.table.node[self.order[row]]) if self.table else 0

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = (column, order == Qt.SortOrder.DescendingOrder)
        self.show(self.table)

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Qt.ItemDataRole.ToolTipRole:
            return COLUMNS[section][3]
        return COLUMNS[section][0] if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.EditRole):
            return None
        _, name, pattern, _ = COLUMNS[index.column()]
        value = getattr(self.table, name)[self.order[index.row()]]
        return pattern.format(value) if pattern else "✓" * bool(value)

    def flags(self, index: QModelIndex) -> Any:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsEditable if index.column() == NOTE else flags

    def setData(self, index: QModelIndex, value: Any, role: int = 0) -> bool:
        if value != self.data(index, Qt.ItemDataRole.EditRole):
            self.noted.emit(self.node(index.row()), value)
        return True


class BodyView(QTableView):
    #: The user went to a row; with a node of its body.
    chosen = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.bodies = BodyModel()
        self.setModel(self.bodies)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        self.setSortingEnabled(True)
        self.sortByColumn(1, Qt.SortOrder.DescendingOrder)
        self.setShowGrid(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None
        assert columns is not None
        self._rows = rows
        rows.hide()
        columns.setMinimumSectionSize(20)
        columns.setSectionResizeMode(NOTE, QHeaderView.ResizeMode.Stretch)
        self.clicked.connect(self._choose)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        metrics = self.fontMetrics()
        self._rows.setDefaultSectionSize(metrics.height() + 3)
        self.setMinimumHeight(5 * metrics.height())
        for column, widest in enumerate(("00000", "0,000,000", "Parts", "100%", "Done")):
            self.setColumnWidth(column, metrics.horizontalAdvance(widest) + 9)

    def show_bodies(self, table: BodyTable, selected_label: int) -> None:
        if self.state() == QAbstractItemView.State.EditingState:
            return
        self.bodies.show(table)
        for row in np.flatnonzero(table.label[self.bodies.order] == selected_label):
            self.selectRow(int(row))

    def keyPressEvent(self, event: Any) -> None:
        super().keyPressEvent(event)
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self._choose(self.currentIndex())

    def _choose(self, index: QModelIndex) -> None:
        if index.isValid():
            self.chosen.emit(self.bodies.node(index.row()))
