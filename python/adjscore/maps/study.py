"""A whole study: read, fit, permute and write."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import adjscore
from adjscore.base.arrays import Ints
from adjscore.base.status import count_statuses
from adjscore.formula.frames import listing
from adjscore.maps.analysis import analyse, reported_hypotheses
from adjscore.maps.contents import map_files, result_contents, term_files
from adjscore.maps.domains import corrections, domain_type
from adjscore.maps.domains.regions import Pooling, Regions, region_data
from adjscore.maps.findings import Coverage, Findings
from adjscore.maps.inputs import Inputs
from adjscore.maps.log import Log
from adjscore.maps.options import MapOptions
from adjscore.maps.output import OutputFolder
from adjscore.maps.record import FORMAT_VERSION, RunRecord
from adjscore.maps.report import Notes, possible_files, report_contents
from adjscore.maps.results import MapResults
from adjscore.maps.tables import table_files
from adjscore.maps.thresholds import THRESHOLDED
from adjscore.maps.voxels import Reader
from adjscore.study.effects import map_kinds
from adjscore.study.names import file_names
from adjscore.study.plan import Study
from adjscore.study.resume import resume
from adjscore.study.runner import Runner


def run_study(
    inputs: Inputs, options: MapOptions, folder: OutputFolder | None, memory: float, runner: Runner, log: Log
) -> MapResults:
    """Read the images, in `memory` megabytes or a scratch file, analyse them, and fill the `folder` if there is one."""
    formula = inputs.formula
    # A model that does not depend on the images is checked before they are read.
    plan = None if formula.needs_images else _Plan(formula.study(), inputs, options, folder)
    with ExitStack() as stack:
        space = stack.enter_context(folder.claimed()) if folder else None
        scratch = (space.own if space else Path(stack.enter_context(TemporaryDirectory()))) / "images.scratch"
        with log.timed("read"):
            reader = Reader(inputs.grid, inputs.mask, formula.content, inputs.threshold, memory * 1e6, scratch)
            data = reader.read(inputs.images, runner.n_threads, runner.progress, log.warn)
            if data.twins and not options.groups:
                log.warn(_twins_message(data.twins))
            coverage = Coverage.of(data)
            if coverage.is_binary:
                for message in inputs.display.misplacements(inputs.grid, coverage.voxels, coverage.events):
                    log.warn(message)
            if options.regions and inputs.display.atlas:
                pooling = Pooling.of(formula.content, coverage.is_binary)
                data = region_data(data, inputs.display.atlas, pooling, inputs.grid)
        plan = plan or _Plan(formula.study(data), inputs, options, folder)

        if folder and space:
            resumed = resume(space.shared, plan.study, options, inputs.digests(data.digest), folder.overwrite)
            plan.study, options, runner.checkpoint = resumed.study, resumed.options, resumed.checkpoint
        observations = analyse(inputs, data, coverage, plan.study, options, runner, log)
        findings = observations.findings
        results = MapResults(findings, plan.names, _record(inputs, plan, options, findings, runner, log))
        if folder and space:
            with log.timed("write"):
                report = report_contents(findings, Notes.of(observations), results.run)
                results.run["files"] = [*plan.files, *report]
                # The report takes longest, so it starts first.
                contents = result_contents(results, inputs.grid)
                folder.stage(space, report | {name: contents[name] for name in plan.files}, runner.n_threads)
            folder.publish(space, results.run)
    return results


class _Plan:
    """The study, and the names of its maps, and of the files of those and of the tables."""

    def __init__(self, study: Study, inputs: Inputs, options: MapOptions, folder: OutputFolder | None) -> None:
        self.study = study
        grid, domain = inputs.grid, domain_type(inputs.grid, options)
        kinds = {one.name: map_kinds(study, one, corrections(grid, options)) for one in study.hypotheses}
        for one in reported_hypotheses(study, options):
            kinds[one.name] += [THRESHOLDED] + ["clusters"] * domain.has_neighbours
        self.names = file_names(kinds)
        maps = [name for names in self.names.values() for name in names.values()]
        self.files = [*map_files([*maps, "events", "status"], grid), *table_files(domain)]
        if folder:
            folder.check_free([*self.files, *possible_files(term_files(self.names, grid))])


def _twins_message(twins: list[list[str]]) -> str:
    first, others = list(dict.fromkeys(twins[0])), len(twins) - 1
    fact = f"{first[0]} is the image of {len(twins[0])} rows of the table"
    if len(first) > 1:
        fact = f"these images are the same: {listing(first)}"
    more = f" (and so on, in {others:,} more sets of rows)" if others else ""
    return (
        f"{fact}{more}. Rows are tested as independent subjects; correct the table if this is a mistake, or give "
        "`groups=COLUMN` if they are one person"
    )


def _record(
    inputs: Inputs, plan: _Plan, options: MapOptions, findings: Findings, runner: Runner, log: Log
) -> RunRecord:
    domain = findings.domain
    record: RunRecord = {
        "format_version": FORMAT_VERSION,
        "adjscore_version": adjscore.__version__,
        "options": options.record() | plan.study.record() | inputs.display.record(),
        "inputs": inputs.record(),
        "terms": term_files(plan.names, inputs.grid),
        "tests": {term.name: term.test for term in findings.terms},
        "permutations": {term.name: term.scheme.count for term in findings.terms if term.scheme},
        "files": plan.files,
        "status_counts": _status_counts(domain.paint(findings.status), domain.grid.size),
        "warnings": log.warnings,
        "resumed_blocks": len(runner.resumed),
        "timings": log.seconds,
    }
    if isinstance(domain, Regions):
        record["region_status_counts"] = _status_counts(findings.status, domain.atlas.count)
    return record


def _status_counts(status: Ints, total: int) -> dict[str, int]:
    """Those of the `total` that have no status were skipped."""
    counts = count_statuses(status)
    counts["SKIPPED"] += total - len(status)
    return counts
