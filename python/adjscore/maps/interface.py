"""`fit_maps`, the public way into a voxel-wise study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields

from adjscore.base.workers import thread_count
from adjscore.io.files import StrPath
from adjscore.io.images import Image
from adjscore.maps.display import DisplayRequest
from adjscore.maps.inputs import Inputs
from adjscore.maps.log import Log
from adjscore.maps.options import MapOptions
from adjscore.maps.output import OutputFolder
from adjscore.maps.results import MapResults
from adjscore.maps.study import run_study
from adjscore.model.family import BaseFamily
from adjscore.model.link import Link
from adjscore.study.runner import Runner


def fit_maps(
    table: object,
    images: Image | Iterable[Image],
    formula: str,
    *,
    out: StrPath | None = None,
    image_dir: StrPath | None = None,
    mask: Image | None = None,
    mesh: Image | None = None,
    threshold: float | None = None,
    min_events: int = MapOptions.min_events,
    family: str | BaseFamily = MapOptions.family,
    categories: Sequence[object] | None = None,
    link: str | Link | None = None,
    dispersion_link: str | Link | None = None,
    method: str = MapOptions.method,
    fallback: str | None = MapOptions.fallback,
    trials: str | float | None = None,
    variances: str | float | None = None,
    offset: str | float | None = None,
    dispersion_offset: str | float | None = None,
    freq_weights: str | float | None = None,
    var_weights: str | float | None = None,
    test: str = MapOptions.test,
    alternative: str = MapOptions.alternative,
    n_boot: int | None = None,
    contrasts: Sequence[str] = (),
    correction: str = MapOptions.correction,
    terms: Sequence[str] = (),
    only_terms: bool = False,
    permutations: int = 0,
    fwe: Sequence[str] = MapOptions.fwe,
    seed: int = 0,
    blocks: str | None = None,
    groups: str | None = None,
    cluster_threshold: float = MapOptions.cluster_threshold,
    connectivity: int = MapOptions.connectivity,
    min_cluster_size: int = 1,
    show: str | None = None,
    alpha: float = DisplayRequest.alpha,
    underlay: Image | None = None,
    atlas: Image | None = None,
    atlas_labels: StrPath | Mapping[int, str] | None = None,
    regions: bool = False,
    memory: float = 512,
    n_threads: int | None = None,
    executor: object = None,
    progress: bool = False,
    overwrite: bool = False,
) -> MapResults:
    """Fit a regression at every voxel, as `adjscore maps` does, and return the maps as nibabel images.

    Wherever an image is asked for, it can be a path or a nibabel image. On a surface it can be the two hemispheres,
    as "left,right" or as a pair.

    Parameters
    ----------
    table : path, data frame or dict of columns
        A row for each subject. A subject with a missing covariate is dropped, with a warning.
    images : str, list of images, or 4D image
        The name of the table's column of images, an image for each row, or one image with a volume for each row.
        Surface data are GIFTI, CIFTI-2, or FreeSurfer's MGH and curv files.
    formula : str
        "group + age" makes the image the response. "deficit ~ voxel + age" predicts a column from each voxel. The term
        `lesion_volume` is the size of each subject's lesion in millilitres. A formula is run as Python code.
    out : path, optional
        A folder for the maps, the tables and the report. An interrupted run in it resumes. By default no file is
        written.
    image_dir : path, optional
        Where relative paths of images start. The default is the table's folder.
    mask : image, optional
        Only the voxels inside it are fitted.
    mesh : path or GIFTI image, optional
        The geometry of surface data, which gives them clusters, TFCE and pictures.
    threshold : float, optional
        Reads images and a mask that are not binary as 1 above this value, and 0 elsewhere.
    min_events : int
        A voxel is fitted only if this many subjects have a value other than zero there.
    family, categories, link, dispersion_link, method
        The model and its estimator, as in `adjscore.fit`.
    fallback : str or None
        The method for a voxel at which `method` has no acceptable root. None leaves it without an estimate.
    trials, variances, offset, dispersion_offset, freq_weights, var_weights : str or float, optional
        As in `adjscore.fit`. Each is a column of the table, a function of columns such as "log(t)", or a number.
    test : str
        The kind of test; `help(adjscore.Fits.test)` lists them. "auto" takes the best-calibrated one for each term.
    alternative : {"two-sided", "greater", "less"}
        The side of every p-value, cluster and correction.
    n_boot : int, optional
        The number of replicates of the tests "bootstrap" and "scaled".
    contrasts : list of str
        Linear combinations of coefficients that get maps too, such as "age - duration".
    correction : {"bh", "by", "bonferroni"}
        What makes the q maps: Benjamini-Hochberg, Benjamini-Yekutieli or Bonferroni.
    terms : list of str
        The terms of interest, which are permuted and come first in the report. The default is `voxel` if the formula
        has it, and otherwise all but the intercept and the dispersion. Name the intercept to test it accurately.
    only_terms : bool
        Test and map the terms of interest alone. It saves the time of the others, such as the dummies of many sites.
    permutations : int
        The number of permutations of each term of interest, for p-values corrected for the family-wise error.
    fwe : sequence of {"voxel", "size", "mass", "tfce"}
        The corrections that the permutations give. Fewer take less time. Sites with no neighbours have only the first.
    seed : int
        Decides the permutations and the bootstrap.
    blocks : str, optional
        A column. Only rows that share its value, such as a site, are exchanged.
    groups : str, optional
        A column whose rows with one value are scans of one person. All p-values then come from `permutations`.
    cluster_threshold : float
        Clusters are of voxels whose z is beyond this value.
    connectivity : {6, 18, 26}
        The number of neighbours that a voxel has.
    min_cluster_size : int
        Smaller clusters are left out of the tables, the maps of clusters and the pictures. No p-value changes.
    show : {"voxel", "size", "mass", "tfce", "q", "p"}, optional
        The correction of the report, its figures and the thresholded maps. The default is the strongest that was run.
        A term that was not permuted is shown by its q-values.
    alpha : float
        Their level.
    underlay : image, optional
        The anatomy in the report's pictures, on any grid. The default is nilearn's template, if nilearn is installed
        and the images say that they are in MNI space.
    atlas : image, optional
        Region numbers on any grid, with 0 outside the regions. The clusters are named from it.
    atlas_labels : path or dict, optional
        The name of each region number.
    regions : bool
        Fit the regions of `atlas` in place of voxels. As a predictor a region is the share of it that is lesioned,
        and as a binomial response whether any of it is.
    memory : float
        Images that need more than this many megabytes go through a scratch file.
    n_threads : int, optional
        The default is the number of usable cores. The results do not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the fits in place of local threads.
    progress : bool
        Show progress bars on a terminal.
    overwrite : bool
        Replace finished results in `out`, or an unfinished run of other inputs.

    Returns
    -------
    MapResults
        The maps by name, with the tables and the record of the run.

    Examples
    --------
    Lesions in one corner lower a score.

    >>> import nibabel, numpy as np
    >>> from adjscore.maps import fit_maps
    >>> rng = np.random.default_rng(0)
    >>> lesions = rng.integers(0, 2, (6, 6, 6, 60), dtype=np.uint8)
    >>> lesions[:2, :2, :2] = lesions[0, 0, 0]
    >>> table = {"score": rng.normal(size=60) - 2.0 * lesions[0, 0, 0]}
    >>> images = nibabel.Nifti1Image(lesions, np.eye(4))
    >>> results = fit_maps(table, images, "score ~ voxel", family="gaussian", alternative="less", permutations=99)
    >>> int((results["voxel_p_fwe_voxel"].get_fdata() < 0.02).sum())
    8
    >>> results.clusters.loc[0, ["size", "p_fwe_size"]].astype(float).tolist()
    [8.0, 0.01]
    """
    given = locals()
    options = MapOptions(**{field.name: given[field.name] for field in fields(MapOptions)})
    display = DisplayRequest(underlay, atlas, atlas_labels, min_cluster_size, show, alpha, has_report=out is not None)
    runner, log = Runner(thread_count(n_threads), executor, progress), Log()
    if not memory > 0:
        raise ValueError(f"memory must be a positive number of megabytes, not {memory!r}")
    folder = None if out is None else OutputFolder(out, overwrite)
    with log.timed("check"):
        inputs = Inputs(table, images, formula, image_dir, mask, mesh, options, display, log.warn)
    return run_study(inputs, options, folder, memory, runner, log)
