"""The family-wise error of each correction over simulated null studies.

Lesions are spatially correlated and depend on age. The tested score correlates 0.6 with age, and has no effect.
"""

import argparse
import warnings

import nibabel as nib
import numpy as np

from adjscore.inference.multiplicity import CORRECTIONS, adjusted_pvalues
from adjscore.maps import fit_maps
from adjscore.maps.clusters import CORRECTED_MAPS
from adjscore.maps.simulate import simulate_cohort

LEVEL = 0.05
MODELS = {
    "response": ("score + age", "score", {"link": "probit"}),
    "predictor": ("score ~ voxel + age", "voxel", {"family": "gaussian"}),
}


def null_study(seed, args):
    """The smallest p-value under each correction, the number of voxels tested, and whether a warning came."""
    formula, term, model = MODELS[args.voxel]
    cohort = simulate_cohort(args.subjects, effect=0, voxel_mm=args.voxel_mm, seed=seed)
    images = nib.Nifti1Image(cohort.lesions.astype(np.uint8), cohort.affine)
    options = {"permutations": args.permutations, "seed": seed, "method": args.method, "terms": [term], "n_threads": 1}
    with warnings.catch_warnings(action="ignore"):
        results = fit_maps(cohort.table, images, formula, cluster_threshold=args.cluster_threshold, **model, **options)
    maps = {kind: image.get_fdata().ravel() for kind, image in results.term(term).items()}
    smallest = {title: np.nanmin(adjusted_pvalues(maps["p"], name)) for name, title in CORRECTIONS.items()}
    smallest |= {name: np.nanmin(maps[name]) for name in CORRECTED_MAPS}
    return smallest, np.isfinite(maps["p"]).sum(), bool(results.run["warnings"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--subjects", type=int, default=50)
    parser.add_argument("--permutations", type=int, default=39)
    parser.add_argument("--method", default="mean")
    parser.add_argument("--voxel-mm", type=float, default=12.0)
    parser.add_argument("--cluster-threshold", type=float, default=2.0)
    parser.add_argument("--voxel", choices=MODELS, default="response", help="its role in the model")
    args = parser.parse_args()
    smallest, voxels, warned = zip(*(null_study(seed, args) for seed in range(args.studies)), strict=True)
    error = np.sqrt(LEVEL * (1 - LEVEL) / args.studies)
    print(f"{args.studies} studies of {args.subjects} subjects and about {np.mean(voxels):.0f} voxels, ", end="")
    print(f"{args.permutations} permutations each; {sum(warned)} gave a warning")
    print(f"family-wise error at {LEVEL} (Monte Carlo error {error:.4f}; target: at most {LEVEL + 3 * error:.3f})")
    for name in smallest[0]:
        # Maps are in single precision, in which 0.05 is a little more.
        print(f"{name:22}{np.mean([study[name] <= LEVEL + 1e-8 for study in smallest]):.3f}")


if __name__ == "__main__":
    main()
