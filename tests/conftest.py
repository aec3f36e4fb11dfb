"""Fixtures for all tests."""

import os
import sys
from pathlib import Path

import pytest

DATA = Path(os.environ.get("ACTIVEEDGE_DATA", Path(__file__).parents[2] / "shared" / "data"))
IN_CI = os.environ.get("CI", "").lower() == "true"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The window's tests run one at a time, as they share the keyboard's focus.

    They are skipped where no window can open, because Qt would abort the whole run.
    """
    shown = IN_CI or sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    for item in items:
        if {"qapp", "qtbot"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.xdist_group("window"))
            reason = "there is no display ('make test' starts one)"
            item.add_marker(pytest.mark.skipif(not shown, reason=reason))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data. Without it a test is skipped, except in CI, where it fails."""
    if not DATA.is_dir():
        reason = f"the real data is not at {DATA} (set ACTIVEEDGE_DATA to its folder)"
        if IN_CI:
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA


@pytest.fixture(scope="session", autouse=True)
def _home_for_wider_fixtures(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ACTIVEEDGE_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(autouse=True)
def activeedge_home(tmp_path_factory, monkeypatch):
    """An empty folder in place of the user's own autosaves and downloads."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("ACTIVEEDGE_HOME", str(home))
    return home


@pytest.fixture
def brief_training(monkeypatch):
    """Training that takes a second or two."""
    from napari_activeedge.network.pretrained import tuning

    monkeypatch.setattr(tuning, "STEPS", 12)
