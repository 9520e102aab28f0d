"""What a report says that the maps and run.json do not hold. It is kept, so that the report can be drawn again."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from adjscore.inference.scores.rows import means_fix_distribution
from adjscore.maps.domains.regions import Pooling
from adjscore.maps.observations import Observations
from adjscore.maps.report.charts import Chart, data_chart
from adjscore.maps.thresholds import leading_sites, thresholds
from adjscore.study.effects import Effect, Scheme

NOTES_FILE = "report.json"
# The peaks that a term's section shows again, each with the data there.
MOST_DETAILS = 5

_MOST_DESIGN_ROWS, _MOST_DESIGN_COLUMNS = 400, 40


@dataclass(frozen=True)
class Design:
    """`columns` have some evenly spaced of the `rows`, from 0 for their least value to 1 for their greatest.

    The `correlations` are those of all rows, between the columns that are not constant, which are `varying`.
    """

    names: list[str]
    rows: int
    columns: list[list[float]]
    varying: list[str]
    correlations: list[list[float]]

    @classmethod
    def of(cls, observations: Observations) -> "Design":
        spec, names = observations.study.spec, observations.study.spec.model().column_names
        matrix, names = np.asarray(spec.X, float), names[: spec.X.shape[1]]
        if spec.has_predictor:
            matrix, names = (
                np.c_[matrix, spec.data["Y"]],
                [*names, f"{observations.formula.data.response_name} (outcome)"],
            )
        matrix, names = matrix[:, :_MOST_DESIGN_COLUMNS], names[:_MOST_DESIGN_COLUMNS]
        spread = np.ptp(matrix, axis=0)
        scaled = np.where(spread > 0, (matrix - matrix.min(axis=0)) / np.where(spread > 0, spread, 1), 1)
        centred = (scaled - scaled.mean(axis=0))[:, spread > 0]
        centred /= np.linalg.norm(centred, axis=0)
        thinned = scaled[:: -(-len(matrix) // _MOST_DESIGN_ROWS)]
        varying = [name for name, one in zip(names, spread, strict=True) if one > 0]
        return cls(names, len(matrix), thinned.T.round(2).tolist(), varying, (centred.T @ centred).round(3).tolist())


@dataclass(frozen=True)
class TermNotes:
    """`meanings` put a negative and a positive effect into words. `charts` have the subjects' data, by site."""

    scheme: Scheme | None = None
    maxima: list[float] | None = None
    meanings: list[str] = field(default_factory=lambda: ["", ""])
    charts: dict[int, Chart] = field(default_factory=dict)

    @classmethod
    def of(cls, term: Effect, observations: Observations) -> "TermNotes":
        # JSON has no infinity, which is the maximum of a permutation that failed.
        maxima = None if term.maxima is None else np.nan_to_num(term.maxima).tolist()
        meanings = [observations.meaning(term.name, is_positive) for is_positive in (False, True)]
        return cls(term.scheme, maxima, meanings, _charts(term, observations))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "TermNotes":
        charts = {int(site): Chart.from_json(chart) for site, chart in stored["charts"].items()}
        return cls(stored["scheme"] and Scheme(**stored["scheme"]), stored["maxima"], stored["meanings"], charts)


@dataclass(frozen=True)
class Notes:
    """`terms` are those that are reported. `pooling` completes "a region's value was"."""

    of_interest: list[str]
    terms: dict[str, TermNotes]
    is_binary: bool  # the images
    coefficients: list[str] = field(default_factory=list)  # none are known of an earlier release's run
    is_outcome_binary: bool = False  # beside a predictor
    people: int | None = None
    pooling: str = ""
    design: Design | None = None
    labels: list[tuple[int, str]] = field(default_factory=list)  # the atlas's, if no file has them

    @classmethod
    def of(cls, observations: Observations) -> "Notes":
        findings, spec, people = observations.findings, observations.study.spec, observations.study.dependence.people
        is_binary, model = findings.coverage.is_binary, spec.model()
        return cls(
            of_interest=[term.name for term in findings.of_interest],
            terms={term.name: TermNotes.of(term, observations) for term in findings.reported},
            is_binary=is_binary,
            coefficients=model.column_names + model.names[model.n_means :],
            is_outcome_binary=spec.has_predictor
            and bool(means_fix_distribution(spec.with_data({"predictor": np.zeros(len(spec.X))}).batch()).all()),
            people=None if people is None else len(np.unique(people)),
            pooling=Pooling.of(observations.formula.content, is_binary).value if findings.options.regions else "",
            design=Design.of(observations) if model.column_names else None,
            labels=findings.display.given_labels,
        )

    @classmethod
    def from_bytes(cls, contents: bytes) -> "Notes":
        stored = json.loads(contents)
        stored["terms"] = {name: TermNotes.from_json(one) for name, one in stored["terms"].items()}
        return cls(**stored | {"design": stored["design"] and Design(**stored["design"])})

    def to_bytes(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()


def _charts(term: Effect, observations: Observations) -> dict[int, Chart]:
    """At the sites that any threshold would show, and at the highest peaks, which a stricter level would."""
    findings = observations.findings
    if term not in findings.of_interest:
        return {}
    every = leading_sites(term, ~np.isnan(term.z))
    lists = [leading_sites(term, one.passed) for one in thresholds(term, findings)]
    lists += [every, every[np.argsort(-np.abs(term.z[every]), kind="stable")]]
    is_adjusted = len(observations.study.spec.terms.keys() - {"Intercept", "1"}) > 1
    charts = {}
    for site in np.unique(np.concatenate([sites[:MOST_DETAILS] for sites in lists])).tolist():
        if (pair := observations.at(term.name, site)) and (chart := data_chart(pair.predictor, pair.response)):
            note = " The plot does not adjust for the other terms." * is_adjusted
            charts[site] = replace(chart, description=chart.description + note)
    return charts
