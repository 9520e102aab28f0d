"""Three small public data sets, as pandas frames. CREDITS.md, beside them, gives their sources."""

from importlib.resources import files

import pandas as pd

__all__ = ["load", "load_clotting", "load_endometrial", "load_rats"]

_NAMES = ("clotting", "endometrial", "rats")


def load(name: str) -> pd.DataFrame:
    """A fresh copy of "clotting", "endometrial" or "rats"."""
    if name not in _NAMES:
        raise ValueError(f"there is no data set {name!r}; choose from {', '.join(_NAMES)}")
    with (files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def load_clotting() -> pd.DataFrame:
    """18 mean clotting times of blood, from McCullagh and Nelder (1989), section 8.4.2.

    `time` is in seconds, `u` is the percentage concentration of normal plasma, and `lot` (1 or 2) the clotting agent's.
    """
    return load("clotting")


def load_endometrial() -> pd.DataFrame:
    """79 patients with endometrial cancer, from Heinze and Schemper (2002).

    `HG` is 1 for a high histology grade, `NV` is 1 for neovasculation, `PI` is the pulsatility index of the uterine
    artery and `EH` the height of the endometrium. Every patient with `NV` = 1 has `HG` = 1, so the maximum likelihood
    estimate for `NV` is infinite.
    """
    return load("endometrial")


def load_rats() -> pd.DataFrame:
    """58 litters of rats on low-iron diets, from Shepard, Mackler and Finch (1980).

    `R` of the `N` fetuses in a litter were dead. `hb` is the mother's hemoglobin, and `grp` (1 to 4) her treatment.
    """
    return load("rats")
