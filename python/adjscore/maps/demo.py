"""The study of `adjscore demo`: its files, its analysis and its picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from adjscore.io.files import atomic_path, csv_text
from adjscore.io.grid import Grid
from adjscore.io.images import compressed
from adjscore.maps.output import RUN_FILE, read_run
from adjscore.maps.results import MapResults
from adjscore.maps.simulate import Cohort, simulate_cohort
from adjscore.maps.slices import Scale, Slices
from adjscore.maps.study import fit_maps

TABLE, MAPS, PICTURE = "subjects.csv", "maps", "score_z.png"
EFFECT, LEVEL = 1.0, 0.05

_FORMULA = "score + age"
_OPTIONS: dict[str, Any] = {"link": "probit", "method": "mean", "permutations": 99, "terms": ["score"]}
_MASK = "mask.nii.gz"


@dataclass(frozen=True)
class Recovery:
    """Counts of fitted voxels inside the planted region and outside it, and the median estimates there."""

    planted: int
    found: int
    others: int
    false: int
    estimate_inside: float
    estimate_outside: float


def run_demo(folder: Path, overwrite: bool, n_threads: int | None) -> tuple[MapResults, Recovery]:
    """Write the study into `folder` and analyse it. An earlier demo is replaced, since nothing in it can be lost."""
    cohort = simulate_cohort(n_subjects=100, effect=EFFECT, voxel_mm=4.0, seed=1)
    files = _study_files(cohort)
    if not overwrite:
        _refuse_other_files(folder, files)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    results = fit_maps(
        *(folder / TABLE, "image", _FORMULA),
        **_OPTIONS,
        mask=folder / _MASK,
        out=folder / MAPS,
        n_threads=n_threads,
        progress=True,
        overwrite=overwrite or _is_demo_run(folder / MAPS / RUN_FILE),
    )
    _draw(results, cohort, folder / PICTURE)

    estimate, found = results["score_estimate"].get_fdata(), results["score_p_fwe_tfce"].get_fdata() <= LEVEL + 1e-8
    inside, outside = (~np.isnan(estimate) & where for where in (cohort.region, ~cohort.region))
    return results, Recovery(
        planted=inside.sum(),
        found=found[inside].sum(),
        others=outside.sum(),
        false=found[outside].sum(),
        estimate_inside=float(np.median(estimate[inside])),
        estimate_outside=float(np.median(estimate[outside])),
    )


def _study_files(cohort: Cohort) -> dict[str, bytes]:
    names = [f"images/subject{number:03}.nii.gz" for number in range(1, len(cohort.table) + 1)]
    volumes = dict(zip(names, np.moveaxis(cohort.lesions, -1, 0), strict=True))
    volumes |= {_MASK: cohort.brain, "planted.nii.gz": cohort.region}
    images = {name: nib.Nifti1Image(volume.astype(np.uint8), cohort.affine) for name, volume in volumes.items()}
    # A deficit that follows from damage to the planted region, for trying lesion-symptom mapping.
    damage = cohort.lesions[cohort.region].mean(axis=0)
    table = cohort.table.assign(deficit=np.where(damage > np.median(damage), "yes", "no"), image=names)
    return {TABLE: csv_text(table).encode()} | {name: compressed(image) for name, image in images.items()}


def _refuse_other_files(folder: Path, files: dict[str, bytes]) -> None:
    if (folder / TABLE).is_file() and (folder / TABLE).read_bytes() == files[TABLE]:
        return
    for name in (*files, PICTURE):
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name} is not from this demo; choose another folder, or give --overwrite")


def _is_demo_run(path: Path) -> bool:
    try:
        run = read_run(path)
    except (OSError, ValueError):
        return False
    return run["inputs"]["formula"] == _FORMULA and _OPTIONS.items() <= run["options"].items()


def _draw(results: MapResults, cohort: Cohort, path: Path) -> None:
    events = np.ravel(results["events"].dataobj, order="F")
    voxels = np.flatnonzero(events)
    z, planted = (np.asarray(v, float).ravel(order="F")[voxels] for v in (results["score_z"].dataobj, cohort.region))
    mask = np.flatnonzero(cohort.brain.ravel(order="F"))
    slices = Slices(Grid.of(results["events"], "events"), voxels, events[voxels], mask)
    scale = Scale(results.run["options"]["cluster_threshold"], float(np.nanmax(np.abs(z))), signed=True)

    figure = Figure(figsize=(9, 2.6), facecolor="black", layout="constrained")
    levels = slices.choose(z, 5)
    panels = figure.subplots(1, len(levels))
    for axes, level in zip(panels, levels, strict=True):
        axes.imshow(slices.draw(level, np.where(np.abs(z) > scale.low, z, np.nan), scale), interpolation="nearest")
        region = np.nan_to_num(slices.values(level, planted))
        if region.any():
            axes.contour(region, [0.5], colors="lime", linewidths=0.8)
        for x, side, text in (
            (0.05, "left", "L"),
            (0.5, "center", f"z = {slices.height(level):g} mm"),
            (0.95, "right", "R"),
        ):
            axes.text(x, -0.06, text, color="white", size=8, ha=side, transform=axes.transAxes)
        axes.set_axis_off()
    ramp = np.linspace(-scale.high, scale.high, 256)
    colours = np.where((np.abs(ramp) > scale.low)[:, None], scale.colours(ramp) / 255, 0.3)
    mappable = ScalarMappable(Normalize(-scale.high, scale.high), ListedColormap(colours))
    figure.colorbar(mappable, ax=panels, shrink=0.8, pad=0.01).ax.tick_params(colors="white", labelsize=8)
    title = f"Adjusted z of score, beyond ±{scale.low:g}, over lesion incidence. The planted effect is outlined."
    figure.suptitle(title, color="white", size=10)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)
