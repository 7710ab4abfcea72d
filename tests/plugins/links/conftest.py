import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    """From Python, too, a run on a plant writes its log."""
    monkeypatch.chdir(tmp_path)
