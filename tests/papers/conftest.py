import importlib

import pytest

from shared_data import ROOT


@pytest.fixture
def studies(monkeypatch):
    """The package bench/studies."""
    monkeypatch.syspath_prepend(ROOT / "bench")
    return importlib.import_module("studies")
