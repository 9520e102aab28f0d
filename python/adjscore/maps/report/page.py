"""What the report says, in the reader's order. The templates lay it out, and escape all of its text."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from adjscore.base.status import Status
from adjscore.inference.sides import side_of
from adjscore.io.surface import Surface
from adjscore.maps.findings import Findings
from adjscore.maps.record import RunRecord
from adjscore.maps.report import charts
from adjscore.maps.report.colours import Scale, png_address
from adjscore.maps.report.figures import Illustrator, VolumeIllustrator
from adjscore.maps.report.listings import Table, status_listing
from adjscore.maps.report.meshes import SurfaceIllustrator
from adjscore.maps.report.methods import Methods, methods_paragraph
from adjscore.maps.report.notes import Notes
from adjscore.maps.report.section import Section, SectionWriter, View
from adjscore.maps.report.slices import Brain
from adjscore.maps.report.wording import counted

_MODEL_OPTIONS = ("family", "link", "method", "test")


@dataclass(frozen=True)
class Page:
    title: str
    formula: str
    sample: str
    warnings: list[str]
    terms: list[Section]
    nuisance_terms: list[Section]
    coverage_title: str
    coverage: View
    statuses: Table
    methods: Methods
    overview: dict[str, str]


def page_of(findings: Findings, notes: Notes, run: RunRecord) -> Page:
    illustrator, backdrop = _illustrator(findings), _backdrop(findings)
    writers = {
        term: SectionWriter(term, findings, notes.terms[term.name], illustrator, backdrop) for term in findings.reported
    }
    is_symptom_map = run["inputs"]["response"] is not None and findings.coverage.is_binary
    return Page(
        title="Lesion-symptom mapping" if is_symptom_map else f"{findings.domain.noun.capitalize()}-wise regression",
        formula=run["inputs"]["formula"],
        sample=_sample(findings, notes, run),
        warnings=run["warnings"],
        terms=[writers[term].section(in_full=True) for term in findings.of_interest],
        nuisance_terms=[writers[term].section(in_full=False) for term in findings.nuisance],
        coverage_title="Lesion overlap and fits" if findings.coverage.is_binary else "Coverage and fits",
        coverage=_coverage(findings, illustrator, run),
        statuses=status_listing(findings),
        methods=methods_paragraph(findings, notes, run),
        overview=_overview(findings, run),
    )


def rendered(page: Page, design: bytes | None) -> str:
    """With the picture of the design, as a PNG."""
    return _template().render(page=page, design=design and png_address(design))


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["box"] = charts
    return environment.get_template("report.html")


def _illustrator(findings: Findings) -> Illustrator | None:
    domain, coverage = findings.domain, findings.coverage
    if not domain.is_spatial:
        return None
    if isinstance(domain.grid, Surface):
        return SurfaceIllustrator(domain.grid, domain.voxels)
    outline = coverage.mask
    if findings.display.atlas and not findings.display.underlay:
        outline = np.flatnonzero(findings.display.atlas.numbers)
        outline = outline if coverage.mask is None else np.concatenate([outline, coverage.mask])
    brain = Brain(domain.grid, coverage.voxels, coverage.events, findings.display.underlay, outline, domain.voxels)
    return VolumeIllustrator(brain, domain.grid.oriented)


def _backdrop(findings: Findings) -> str:
    """What every caption ends with."""
    if isinstance(grid := findings.domain.grid, Surface):
        is_named = all(part.side for part in grid.parts if part.mesh)
        sides = "A is the front and P the back." if is_named else "The files do not say which side is left."
        return f"Where nothing was tested the surface is dark, and outlined in white. {sides}"
    grey = "Grey shows how many images are not zero."
    if findings.display.underlay:
        grey = f"The anatomy is {Path(findings.display.underlay.volume.name).name}."
    grey = f"A white line goes around the tested area. {grey}"
    if findings.domain.grid.oriented:
        return f"{grey} Positions are in mm, and the subject's left is on the left."
    return f"{grey} The images have no orientation codes, so the sides and positions (mm) are guesses."


def _sample(findings: Findings, notes: Notes, run: RunRecord) -> str:
    domain, options, inputs = findings.domain, findings.options, run["inputs"]
    subjects = counted(inputs["subjects"], "subject")
    if options.groups:
        people = f" of {counted(notes.people, 'person', 'people')}" if notes.people else ""
        subjects = counted(inputs["subjects"], "image") + people
    dropped = f", after dropping {len(inputs['dropped']):,} with a missing value" if inputs["dropped"] else ""
    sentences = [
        f"The model was fitted at {counted(len(findings.status), domain.noun, domain.plural)}, on {subjects}{dropped}."
    ]
    if inputs["event"] is not None:
        sentences.append(f"The event is that {inputs['response']} is {inputs['event']}.")
    if side := side_of(options.alternative):
        but = ", except joint tests, which have no direction" * any(term.is_joint for term in findings.reported)
        sentences.append(f"Tests are one-sided, for {'positive' if side > 0 else 'negative'} effects{but}.")
    if findings.display.min_cluster_size > 1 and domain.has_neighbours:
        sentences.append(
            f"Tables and pictures leave out clusters of under {findings.display.min_cluster_size:,} {domain.plural}."
        )
    if options.groups:
        sentences.append("Every p-value comes from permutations, and z is not standard normal.")
    if fallbacks := np.count_nonzero(findings.status == Status.FALLBACK):
        sites = counted(int(fallbacks), domain.noun, domain.plural)
        sentences.append(f"At {sites} the estimates are those of the fallback method, {options.fallback}.")
    return " ".join(sentences)


def _coverage(findings: Findings, illustrator: Illustrator | None, run: RunRecord) -> View:
    coverage, domain = findings.coverage, findings.domain
    what = "a lesion" if coverage.is_binary else "a value other than zero"
    most = int(coverage.events.max())
    summary = (
        f"In all, {len(coverage.voxels):,} {'vertices' if domain.grid.is_surface else 'voxels'} have {what} in some of "
        f"the {run['inputs']['subjects']:,} images. Among them the median count is {np.median(coverage.events):g}, "
        f"and the highest is {most:,}."
    )
    if illustrator is None:
        return View(None, summary)
    overlay = illustrator.overlay(coverage.voxels, coverage.events.astype(np.float64), Scale(1, most, signed=False))
    fullest = [int(coverage.voxels[coverage.events.argmax()])]
    figure = (
        illustrator.whole(overlay, "images")
        if domain.grid.is_surface
        else illustrator.survey(overlay, "images", fullest, False)
    )
    return View(figure, f"The number of images with {what}. {summary}")


def _overview(findings: Findings, run: RunRecord) -> dict[str, str]:
    options, inputs = run["options"], run["inputs"]
    given = {name: "; ".join(value) if isinstance(value, list) else value for name, value in options.items()}
    chosen = [f"{name} {value}" for name, value in given.items() if name not in _MODEL_OPTIONS and _is_set(value)]
    images, sizes = inputs["images"], " × ".join(f"{size:.4g}" for size in inputs["voxel_size_mm"])
    grid = f"{' × '.join(map(str, inputs['shape']))} voxels of {sizes} mm"
    rows = {
        "Model": ", ".join(f"{name} {options[name]}" for name in _MODEL_OPTIONS),
        "Other options": ", ".join(chosen),
        "Dropped": ", ".join(inputs["dropped"]),
        "Table": inputs["table"],
        "Images": images[0] + (f" and {len(images) - 1:,} more" if len(images) > 1 else ""),
        "Mask": inputs["mask"],
        "Mesh": inputs["mesh"],
        "Underlay": inputs["underlay"],
        "Atlas": inputs["atlas"],
        "Atlas labels": inputs["atlas_labels"],
        "Grid": f"{findings.domain.grid.size:,} vertices" if findings.domain.grid.is_surface else grid,
    }
    return {name: value for name, value in rows.items() if value}


def _is_set(value: object) -> bool:
    return value is not None and value is not False and value != ""
