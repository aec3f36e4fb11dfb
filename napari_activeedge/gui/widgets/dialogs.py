"""Asking the user for a file or for consent, and text that is safe to show there."""

import html
import os
from collections.abc import Mapping

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget


def verbatim(text: str) -> str:
    """Text for a tooltip or a dialog, where Qt would draw what looks like markup."""
    if "<" not in text and "&" not in text:
        return text
    return f'<p style="white-space: pre-wrap">{html.escape(text)}</p>'


def confirm(parent: QWidget, title: str, question: str) -> bool:
    """Ask a question that is answered with Yes or No."""
    return QMessageBox.question(parent, title, verbatim(question)) == QMessageBox.StandardButton.Yes


def save_path(parent: QWidget, title: str, name: str, kinds: Mapping[str, str]) -> str | None:
    """Ask where to write. ``kinds`` maps suffixes to names; a missing suffix is added."""
    filters = {f"{kind} (*{suffix})": suffix for suffix, kind in kinds.items()}
    path, chosen = QFileDialog.getSaveFileName(parent, title, name, ";;".join(filters))
    if not path:
        return None
    if "." in os.path.basename(path):
        return path
    path += filters[chosen]  # The dialog has asked only about the name as it was typed.
    if os.path.lexists(path):
        return path if confirm(parent, title, f"{path} exists already. Replace it?") else None
    return path


def open_path(parent: QWidget, title: str, kinds: str = "") -> str | None:
    return QFileDialog.getOpenFileName(parent, title, "", kinds)[0] or None
