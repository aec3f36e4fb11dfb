import napari
import pytest
from napari.utils.notifications import notification_manager
from qtpy import PYQT5

from napari_activeedge.gui import launch


class Opened(Exception):
    """Ends the launch once its window is on show."""


def test_the_notice_is_given_once_in_the_terminal(make_napari_viewer, monkeypatch, capsys):
    def open_window(**_):
        make_napari_viewer(show=True)
        raise Opened

    # As in a new process. This also fails if napari has moved its flag.
    monkeypatch.setattr("napari._qt.qt_main_window.SHOW_QT_WARNING", PYQT5)
    monkeypatch.setattr(notification_manager, "records", [])
    monkeypatch.setattr(napari, "Viewer", open_window)
    for _ in range(2):
        with pytest.raises(Opened):
            launch()
    assert not [note for note in notification_manager.records if "PyQt5" in note.message]
    assert capsys.readouterr().err.count("deprecated PyQt5") == (1 if PYQT5 else 0)
