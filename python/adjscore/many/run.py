"""A whole run: match the samples, fit the blocks, adjust the p-values and write the table."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from pandas.util import hash_array

from adjscore.base.status import count_statuses, warn
from adjscore.formula.frames import listing
from adjscore.formula.spec import with_formula
from adjscore.inference.shared import sharing_objection, sparse_caution
from adjscore.io.cells import is_missing
from adjscore.io.features import BLOCK_CELLS
from adjscore.io.files import StrPath
from adjscore.io.tables import Usage
from adjscore.many.blocks import Blocks
from adjscore.many.corrections import Corrected
from adjscore.many.figures import figure_files, write_figures
from adjscore.many.options import ManyOptions
from adjscore.many.output import check_output, write_frames, write_record
from adjscore.many.samples import Matched, Tables, match_samples
from adjscore.many.store import Store
from adjscore.many.survey import Survey, survey
from adjscore.many.tidy import tidy_frames
from adjscore.model.records import PRIOR, PriorValues
from adjscore.study.assumptions import blocks_caution, errors_caution
from adjscore.study.cautions import identifier_caution, status_advice, wald_caution
from adjscore.study.effects import tests_used
from adjscore.study.plan import Study, plan_study
from adjscore.study.runner import Runner
from adjscore.study.source import Source
from adjscore.study.workspace import Workspace, claimed

# So many blocks are read again to see whether the features are sparse.
_BLOCKS_SURVEYED = 4
# A shared dispersion is suggested with so few degrees of freedom, and so many features.
_FEW_DEGREES, _FEATURES_TO_SHARE = 8, 500


@dataclass(frozen=True)
class Finished:
    """What to tell the user. `counts` are of features, by the name of their status."""

    samples: list[str]
    sample_column: str
    event: str | None
    categories: list[str] | None
    tests: dict[str, str]
    counts: dict[str, int]
    resumed: int
    prior_degrees: float | None
    record: Path | None


@dataclass(frozen=True)
class Outputs:
    table: Path
    figures: Path | None
    overwrite: bool

    @property
    def record(self) -> Path:
        """Of what the first pass found."""
        return self.table.with_name(f"{self.table.name}.json")

    def check_extras(self, study: Study, options: ManyOptions) -> None:
        if self.figures and self.figures.exists() and not self.figures.is_dir():
            raise NotADirectoryError(f"the folder for the figures, {self.figures}, is a file")
        paths = figure_files(study, self.figures) if self.figures else []
        for path in paths + [self.record] * (options.normalize or options.share_dispersion):
            if path.is_dir() or (path.exists() and not self.overwrite):
                raise FileExistsError(
                    f"{path} exists already" + "; give `overwrite=True` to replace it" * path.is_file()
                )


def run_many(tables: Tables, formula: str, options: ManyOptions, outputs: Outputs, runner: Runner) -> Finished:
    """Fit every feature and write the results."""
    out, inputs = outputs.table, [tables.responses, tables.design, *tables.paired.values()]
    check_output(out, inputs, outputs.overwrite)
    matched = match_samples(tables, formula, options, out.parent)
    known, covariates = matched.responses.samples, matched.design.names
    paired = {name: tables.open(path, known, covariates, out.parent) for name, path in tables.paired.items()}
    study = _planned(matched, list(paired), options)
    outputs.check_extras(study, options)
    for caution in identifier_caution(_texts(matched), Usage(formula).roles(matched.design.names), options):
        warn(caution)

    with claimed(out.with_name(f".{out.name}.checkpoint"), out) as space:
        blocks = Blocks(matched.responses, paired, matched.samples, space.own)
        found = survey(study.spec, blocks, options, draws=outputs.figures is not None)
        study, blocks = replace(study, spec=found.spec), found.blocks
        store = Store(space.shared, study, options)
        store.fill(blocks, matched.samples, runner)
        counts = _count(store, space, tables.responses)
        for caution in _cautions(store.study, found, options, sum(counts.values())):
            warn(caution)
        _warn_of_repeats(store, tables.responses)
        corrected = Corrected(store, matched.labels(options.blocks, "block") if options.blocks else None)
        if options.permutations:
            corrected.permute(blocks, runner)
        # Where locks do not hold, another run may have finished in the meantime.
        check_output(out, inputs, outputs.overwrite)
        results, terms = corrected if options.permutations else store, [one.name for one in study.hypotheses]
        if outputs.figures:
            write_figures(study, results, found.sharing, outputs.figures)
        record = found.record(options.share_dispersion)
        with closing(tidy_frames(results, terms, space.own)) as frames:
            write_frames(frames, out)
        write_record(record, outputs.record)
        tests = tests_used(store.study, store)
        space.clear()
    return Finished(
        samples=matched.samples,
        sample_column=matched.sample_column,
        event=matched.responses.event,
        categories=study.categories,
        tests=tests,
        counts=counts,
        resumed=store.resumed,
        prior_degrees=found.sharing.prior.degrees if found.sharing and options.share_dispersion else None,
        record=outputs.record if record else None,
    )


def _planned(matched: Matched, paired: list[str], options: ManyOptions) -> Study:
    no_features = dict.fromkeys(["Y", *paired], np.empty((len(matched.samples), 0)))
    spec = with_formula(options.spec, matched.data).with_data(no_features)
    if spec.lacks_categories:
        size = max(1, BLOCK_CELLS // len(matched.responses.names))
        blocks = (rows.values.T for rows in matched.responses.read(matched.samples, size))
        spec = spec.with_categories_of(blocks, str(matched.responses.path))
    if options.normalize and not spec.model().mean.link._is_log:
        raise ValueError(
            "`normalize=True` is an offset of log sizes, so it needs a log link, as `family=negbinomial` has"
        )
    if options.share_dispersion:
        if objection := sharing_objection(spec):
            raise ValueError(objection)
        spec = spec.with_data({PRIOR: np.empty((len(PriorValues._fields), 0))})
    study = plan_study(spec, options, matched.labels, options.contrasts, with_coefficients=True)
    if not (options.permutations or options.only_terms) and set(study.named(options.terms)) & set(study.of_interest()):
        raise ValueError("`terms=` applies to the permutation test: give `permutations=N` too, or `only_terms=True`")
    return study


def _cautions(study: Study, found: Survey, options: ManyOptions, n_features: int) -> Iterator[str]:
    table = found.blocks.responses
    with closing(iter(found.blocks)) as read:
        first = [one.data() for one in islice(read, _BLOCKS_SURVEYED)]
    if table.counters:
        yield f"left out {listing(table.counters)} of {table.path}, which count reads that are in no feature"
    yield from blocks_caution(study, options.blocks)
    yield from wald_caution(study, first)
    yield from errors_caution(study, Source.whole(first[0]))
    if options.share_dispersion and found.sharing:
        yield from filter(None, [found.sharing.caution])
    elif not (study.has_groups or sharing_objection(study.spec)) and n_features >= _FEATURES_TO_SHARE:
        left = len(study.spec.X) - study.spec.model().n_means
        is_sparse = options.resolved_family.discrete and sparse_caution(np.hstack([one["Y"] for one in first]))
        if left <= _FEW_DEGREES and not is_sparse:
            yield (
                f"each feature's dispersion rests on {left} degrees of freedom; if the features are alike, as genes "
                "are, `share_dispersion=True` gives far more power"
            )


def _texts(matched: Matched) -> dict[str, list[str]]:
    """The columns of the design as they are written, on the samples fitted."""
    columns = {name: matched.design.text(at) for at, name in enumerate(matched.design.names)}
    return {name: [text[row] for row in matched.rows if not is_missing(text[row])] for name, text in columns.items()}


def _count(store: Store, space: Workspace, path: StrPath) -> dict[str, int]:
    """The statuses that occur, with one warning for all the features that failed."""
    counts: Counter[str] = Counter()
    complaint = ""
    for result in store:
        counts.update(count_statuses(result["status"]))
        complaint = complaint or str(result["complaint"])
    if complaint and counts["INVALID"] + counts["SKIPPED"] == counts.total():
        space.clear()
        raise ValueError(f"no feature of {path} suits this model: {complaint}")
    failed = [f"{count:,} {name}" for name, count in counts.items() if count and name not in {"OK", "SKIPPED"}]
    if failed:
        reason = f"; {complaint}" if complaint else ""
        reason += "".join(f"; {advice}" for advice in status_advice(store.study, counts, "feature"))
        warn(f"of {counts.total():,} features, {', '.join(failed)}{reason}")
    return dict(+counts)


def _warn_of_repeats(store: Store, path: StrPath) -> None:
    """Names are compared through hashes, which take 8 bytes a feature."""
    hashes = np.sort(np.concatenate([hash_array(result["feature"].astype(object)) for result in store]))
    repeated = hashes[1:][hashes[1:] == hashes[:-1]]
    if len(repeated):
        features = (result["feature"].astype(object) for result in store)
        names = dict.fromkeys(name for block in features for name in block[np.isin(hash_array(block), repeated)])
        warnings.warn(f"{path} repeats the feature names {listing(names)}; each row is fitted", stacklevel=2)
