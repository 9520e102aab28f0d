"""The findings of a finished run, read back from its folder. Those of earlier releases lack some files and keys."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from adjscore.base.arrays import Floats, Ints
from adjscore.base.status import Status
from adjscore.inference.chi_square import to_deviate
from adjscore.inference.sides import side_of
from adjscore.io.grid import Grid
from adjscore.io.images import Image, ImageSource, open_image
from adjscore.io.mesh import stated_structure
from adjscore.io.surface import Surface
from adjscore.io.values import mask_voxels
from adjscore.maps.anatomy.atlas import Atlas
from adjscore.maps.contents import MapNames
from adjscore.maps.display import Display, DisplayRequest
from adjscore.maps.domains import site_domain
from adjscore.maps.domains.base import MapDomain
from adjscore.maps.domains.regions import Regions
from adjscore.maps.findings import Coverage, Findings
from adjscore.maps.inputs import with_mesh
from adjscore.maps.model import VOXEL
from adjscore.maps.options import MapOptions
from adjscore.maps.output import RUN_FILE, read_run
from adjscore.maps.record import RunRecord
from adjscore.maps.report import stem_of
from adjscore.maps.report.notes import NOTES_FILE, Notes, TermNotes
from adjscore.maps.subjects import find_image
from adjscore.maps.tables import REGIONS_FILE
from adjscore.maps.thresholds import THRESHOLDED, find_clusters_and_thresholds
from adjscore.study.domain import MEASURES
from adjscore.study.effects import Effect, Scheme

# Of the model, a report needs only the words that the record has.
_NOT_NEEDED = ("family", "categories", "link", "dispersion_link")
_DERIVED_MAPS = (THRESHOLDED, "clusters")
# The second release permuted these without a refit.
_NOT_REFITTED = ("saddlepoint", "lr_t")
_MOST_JOINT_ROWS = 1000


class FinishedRun:
    """`run` has the keys of this release. `names` are those of the maps, as `MapResults` takes them."""

    def __init__(self, folder: Path, mesh: Image | None, warn: Callable[[str], None]) -> None:
        if not (folder / RUN_FILE).is_file():
            raise FileNotFoundError(f"{folder} holds no finished run of `adjscore maps`: it has no {RUN_FILE}")
        self._folder, self._warn, self.run = folder, warn, _upgraded(read_run(folder / RUN_FILE))
        known = {name: value for name, value in self.run["options"].items() if name in MapOptions.__dataclass_fields__}
        given = {name: value for name, value in known.items() if name not in _NOT_NEEDED}
        self._options = MapOptions(**{"fallback": None, **given})  # type: ignore[arg-type]
        first = next(iter(self.run["terms"].values()))
        self._suffixes = ["_left", "_right"] if "p_left" in first else [""]
        self._ending = first[f"p{self._suffixes[0]}"].removeprefix(f"{stem_of(first)}_p{self._suffixes[0]}")
        self.grid = with_mesh(self._grid_of_maps(), find_image(mesh or self.recorded("mesh"), folder))
        self.names: MapNames = {
            term: {
                kind: f"{stem_of(files)}_{kind}"
                for kind in (one.removesuffix(self._suffixes[0]) for one in files)
                if not kind.endswith("_right")
            }
            for term, files in self.run["terms"].items()
        }
        is_stored = NOTES_FILE in self.run["files"] and (folder / NOTES_FILE).is_file()
        self.notes = self._stored_notes() if is_stored else self._implied_notes()

    def recorded(self, key: str) -> str | None:
        """An input that the run had, if it is still there."""
        if (name := self.run["inputs"].get(key)) is None:
            return None
        found = find_image(name, self._folder)
        if all(Path(str(path)).is_file() for path in (found if isinstance(found, tuple) else [found])):
            return str(name)
        self._warn(f"the {key.replace('_', ' ')} of the run, {name}, cannot be found, so the report goes without it")
        return None

    def findings(self, request: DisplayRequest) -> Findings:
        kinds = {kind for kinds in self.names.values() for kind in kinds}
        stored = tuple(measure for measure in MEASURES if f"p_fwe_{measure}" in kinds)
        request.require_among(stored)
        display = request.read(self._folder, self.grid, self._warn)
        status, events = self._values("status").astype(np.int64), self._values("events").astype(np.int64)
        voxels, lesioned = np.flatnonzero(status != Status.SKIPPED), np.flatnonzero(events)
        if self._options.regions:
            table = pd.read_csv(self._folder / REGIONS_FILE, keep_default_na=False, na_values="").drop_duplicates(
                "number"
            )
            domain: MapDomain = self._regions(table, voxels, display)
            at, site_events = domain.centres(np.arange(len(table))), table["events"].to_numpy(np.int64)
        else:
            options = replace(self._options, fwe=stored if stored and self.grid.is_spatial else MEASURES)
            domain, at, site_events = (
                site_domain(np.arange(len(voxels)), self.grid, voxels, options),
                voxels,
                events[voxels],
            )
        terms = {name: self._effect(name, at) for name in self.names}
        findings = Findings(
            domain=domain,
            coverage=Coverage(lesioned, events[lesioned], self._mask(), self.notes.is_binary),
            status=status[at],
            events=site_events,
            terms=list(terms.values()),
            of_interest=[terms[name] for name in self.notes.of_interest],
            nuisance=[terms[name] for name in self.notes.terms if name not in self.notes.of_interest],
            display=display,
            options=self._options,
        )
        find_clusters_and_thresholds(findings)
        return findings

    def _open(self, name: str) -> ImageSource:
        paths = tuple(self._folder / f"{name}{suffix}{self._ending}" for suffix in self._suffixes)
        return open_image(paths if len(paths) > 1 else paths[0], "a map of the run")

    def _grid_of_maps(self) -> Grid:
        """An MGH file does not say which hemisphere it is of, but the name of an image may."""
        grid = self._open("status").grid
        if not isinstance(grid, Surface) or len(grid.parts) > 1 or grid.parts[0].side:
            return grid
        structure = stated_structure(self.run["inputs"]["images"][0]) or grid.parts[0].structure
        return replace(grid, parts=(replace(grid.parts[0], structure=structure),))

    def _values(self, name: str) -> Floats:
        source = self._open(name)
        (values,) = source.volumes(source.grid)
        return values

    def _mask(self) -> Ints | None:
        """It only gives the pictures of a volume their shape."""
        if isinstance(self.grid, Surface) or (mask := self.recorded("mask")) is None:
            return None
        source = open_image(mask, "the mask")
        return mask_voxels(next(source.volumes(self.grid)), source.name, self.grid, self._options.threshold)

    def _effect(self, term: str, voxels: Ints) -> Effect:
        stored = {kind: name for kind, name in self.names[term].items() if kind not in _DERIVED_MAPS}
        maps = {kind: self._values(name)[voxels].astype(np.float64) for kind, name in stored.items()}
        maps |= {kind: _as_written(values) for kind, values in maps.items() if kind.startswith("p_fwe")}
        is_joint, notes = "chi2" in maps, self.notes.terms.get(term, TermNotes())
        z = to_deviate(maps["chi2"], _degrees_of_freedom(maps["chi2"], maps["p"])) if is_joint else maps["z"]
        side, maxima = 0 if is_joint else side_of(self._options.alternative), notes.maxima and np.array(notes.maxima)
        return Effect(term, z, maps, side, self.run["tests"][term], notes.scheme, maxima)  # type: ignore[arg-type]

    def _regions(self, table: pd.DataFrame, voxels: Ints, display: Display) -> Regions:
        """Without its atlas, a region is known by the values that were painted on it."""
        numbers, sizes = table["number"].to_numpy(np.int64), table["size"].to_numpy(np.int64)
        if (atlas := display.atlas) is None:
            kinds = [kind for kind in ("p", "estimate", "se") if kind in self.names[table["term"].iloc[0]]]
            painted = np.lexsort([self._values(self.names[table["term"].iloc[0]][kind])[voxels] for kind in kinds])
            listed = np.lexsort([table[kind].to_numpy(np.float32) for kind in kinds])
            of_voxel = self.grid.volume(voxels[painted], numbers[listed].repeat(sizes[listed]).astype(np.int32), 0)
            names = dict(zip(numbers.tolist(), table["region"].astype(str), strict=True))
            atlas = Atlas(REGIONS_FILE, of_voxel.ravel(order="F"), len(numbers), names)
        if not np.array_equal(np.sort(atlas.numbers[voxels]), numbers.repeat(sizes)):
            raise ValueError(f"{atlas.source} is not the atlas whose regions this run fitted")
        return Regions.of(np.arange(len(numbers)), self.grid, atlas, numbers, voxels)

    def _stored_notes(self) -> Notes:
        try:
            return Notes.from_bytes((self._folder / NOTES_FILE).read_bytes())
        except (ValueError, KeyError, TypeError, AttributeError):
            self._warn(f"{self._folder / NOTES_FILE} is damaged, so the report has no plots of the data or the design")
            return self._implied_notes()

    def _implied_notes(self) -> Notes:
        options, inputs = self._options, self.run["inputs"]
        reported = [name for name in self.names if name != "Intercept" and not name.startswith("dispersion:")]
        terms = {name: TermNotes(self._implied_scheme(name)) for name in reported or list(self.names)[:1]}
        named = {name.strip() for names in options.terms for name in (names, *names.split(","))}
        chosen = [name for name in terms if name in named or name.partition("[")[0] in named - terms.keys()]
        if inputs["response"] is None:
            is_binary = self.run["options"]["family"] == "binomial" and options.trials in (None, 1)
        else:
            is_binary = not any("continuous predictor" in warning for warning in self.run["warnings"])
            chosen = chosen or [name for name in terms if name in (VOXEL, *options.contrasts)]
        return Notes(chosen or list(terms), terms, is_binary)

    def _implied_scheme(self, term: str) -> Scheme | None:
        if not any(kind.startswith("p_fwe") for kind in self.names[term]):
            return None
        return Scheme(self._options.permutations, False, False, self.run["tests"][term] not in _NOT_REFITTED)


def _as_written(values: Floats) -> Floats:
    """The shortest decimals that single precision stores so. Otherwise a p-value of 0.05 would come back above it."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.asarray(distinct.astype(np.float32).astype(str).astype(np.float64)[places])


def _upgraded(run: RunRecord) -> RunRecord:
    """The first release recorded no anatomy and no tests. Its joint tests and contrasts were all Wald's."""
    for key in "mesh", "underlay", "atlas", "atlas_labels":
        run["inputs"].setdefault(key, None)  # type: ignore[misc]
    contrasts = run["options"]["contrasts"]
    assert isinstance(contrasts, list)
    is_wald = {term: "chi2" in files or term in contrasts for term, files in run["terms"].items()}
    run.setdefault("tests", {term: "wald" if wald else str(run["options"]["test"]) for term, wald in is_wald.items()})
    return run


def _degrees_of_freedom(chi_square: Floats, p: Floats) -> int:
    """Those that take the statistics of a joint test to its p-values."""
    usable = np.flatnonzero((p > 1e-30) & (p < 0.99))[:100]
    candidates = np.arange(2, _MOST_JOINT_ROWS)
    return int(
        candidates[np.abs(special.chdtrc(candidates[:, None], chi_square[usable]) - p[usable]).sum(axis=1).argmin()]
    )
