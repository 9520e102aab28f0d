"""From the images' values to the findings: fit, test, permute and find the clusters."""

import numpy as np

from adjscore.base.status import Status
from adjscore.maps.domains import site_domain
from adjscore.maps.domains.base import MapDomain
from adjscore.maps.domains.regions import Regions
from adjscore.maps.findings import Coverage, Findings
from adjscore.maps.inputs import Inputs
from adjscore.maps.log import Log
from adjscore.maps.observations import Observations
from adjscore.maps.options import MapOptions
from adjscore.maps.thresholds import find_clusters_and_thresholds
from adjscore.maps.voxels import ImageData, Patterns, find_patterns
from adjscore.study.assumptions import blocks_caution
from adjscore.study.effects import fit_effects, fit_messages, permute_effects, untested_message, why_invalid
from adjscore.study.hypothesis import Hypothesis
from adjscore.study.plan import Study
from adjscore.study.runner import Runner
from adjscore.study.source import Source


def reported_hypotheses(study: Study, options: MapOptions) -> list[Hypothesis]:
    """Those with rows in the tables and a section in the report: all but the intercept and the dispersion."""
    wanted = study.of_interest() + study.named(options.terms)
    return [one for one in study.hypotheses if one in wanted]


def analyse(
    inputs: Inputs, data: ImageData, coverage: Coverage, study: Study, options: MapOptions, runner: Runner, log: Log
) -> Observations:
    """`data` has a column for each voxel, or for each region. The findings come with the data behind them."""
    with log.timed("fit"):
        patterns = find_patterns(data, options.min_events, runner.n_threads)
        source = Source({inputs.formula.role: patterns.matrix}, patterns.columns)
        domain = _domain(inputs, patterns, options)
        outcome = fit_effects(study, source, domain, options.correction, runner)
    for message in (*blocks_caution(study, options.blocks), *fit_messages(study, source, outcome, domain.noun)):
        log.warn(message.replace(f"{domain.noun}s", domain.plural))
    for site in np.flatnonzero(outcome.status == Status.INVALID)[:1].tolist():
        reason = why_invalid(study, source.block(range(domain.of_site[site], domain.of_site[site] + 1)), "y")
        log.warn(f"the first INVALID {domain.noun} is {domain.describe(site)}: {reason}")
    with log.timed("permute"):
        permute_effects(study, outcome, source, domain, options.correction, runner, log.warn)
    for message in untested_message(study, outcome, domain.plural):
        log.warn(message)

    reported = [one.name for one in reported_hypotheses(study, options)]
    terms = {effect.name: effect for effect in outcome.each}
    of_interest = _of_interest(study, options)
    findings = Findings(
        domain=domain,
        coverage=coverage,
        status=outcome.status,
        events=data.events[patterns.columns[patterns.of_voxel]].astype(np.int64),
        terms=list(terms.values()),
        of_interest=[terms[name] for name in of_interest],
        nuisance=[terms[name] for name in reported if name not in of_interest],
        display=inputs.display,
        options=options,
    )
    find_clusters_and_thresholds(findings)
    return Observations(findings, inputs.formula, study, source)


def _domain(inputs: Inputs, patterns: Patterns, options: MapOptions) -> MapDomain:
    if not options.regions:
        return site_domain(patterns.of_voxel, inputs.grid, patterns.voxels, options)
    assert inputs.display.atlas is not None
    return Regions.of(patterns.of_voxel, inputs.grid, inputs.display.atlas, patterns.voxels, inputs.mask)


def _of_interest(study: Study, options: MapOptions) -> list[str]:
    """The terms that the user named, or else the voxel and the contrasts, or else all that are reported."""
    if options.terms:
        return [one.name for one in study.named(options.terms)]
    if not study.spec.has_predictor:
        return [one.name for one in study.of_interest()]
    return [one.name for one in study.of_interest() if one in study.of_predictor or one.name in options.contrasts]
