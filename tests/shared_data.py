"""The public data and reference values that the project may not redistribute."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def shared_path(relative):
    """A file under ADJSCORE_SHARED. Its absence skips the test, or fails it under CI=true."""
    path = Path(os.environ.get("ADJSCORE_SHARED", ROOT.parent / "shared")) / relative
    if not path.exists():
        reason = f"{path} is absent; set ADJSCORE_SHARED to the folder of reference data"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return path
