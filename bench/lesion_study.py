"""The study of 50 patients with multiple sclerosis, found through ADJSCORE_SHARED."""

import os
import sys
from pathlib import Path

FORMULA = "type2 + age + sex + DD + EDSS + PASAT"


def study_folder():
    folder = Path(os.environ.get("ADJSCORE_SHARED", Path(__file__).resolve().parents[2] / "shared")) / "data/lesions"
    if not folder.is_dir():
        sys.exit(f"{folder} is absent; set ADJSCORE_SHARED to the folder of reference data")
    return folder
