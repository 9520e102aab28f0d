"""One permutation of one term of the lesion study, clusters and TFCE included, against one fit of its patterns."""

import argparse
import time
from statistics import median

import nibabel as nib
import numpy as np
import pandas as pd

import adjscore
from adjscore.maps import fit_maps
from lesion_study import FORMULA, study_folder

MODEL = {"link": "probit", "method": "mean", "n_threads": 1}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--permutations", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--term", default="EDSS")
    args, folder = parser.parse_args(), study_folder()
    table = pd.read_csv(folder / "data_demo.dat", sep=r"\s+")
    images = [nib.load(folder / "images" / name) for name in table["image_file"]]
    lesions = np.array([np.asanyarray(image.dataobj).ravel() > 0 for image in images])
    Y = np.unique(np.column_stack([lesions[:, lesions.any(axis=0)], np.zeros(len(table), bool)]), axis=1)
    X = np.column_stack([np.ones(len(table)), table[FORMULA.split(" + ")]])

    fits, permutations = [], []
    for _ in range(args.repeats):
        for _ in range(20):
            start = time.perf_counter()
            adjscore.fit_many(Y, X, **MODEL)
            fits.append(time.perf_counter() - start)
        results = fit_maps(table, images, FORMULA, permutations=args.permutations, terms=[args.term], **MODEL)
        permutations.append(results.run["timings"]["permute"] / args.permutations)
    print(f"one fit of {Y.shape[1]:,} patterns  {1e3 * median(fits):6.1f} ms")
    print(f"one permutation            {1e3 * median(permutations):6.1f} ms")
    print(f"ratio {median(permutations) / median(fits):.2f} (target: at most 1.5), on one thread")


if __name__ == "__main__":
    main()
