"""The regression fitted at each voxel, and the hypotheses that get maps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from adjscore.fitting import fit
from adjscore.formula.expressions import Factor, Parts, columns_read, factors_of, option_factor, parse
from adjscore.formula.frames import Columns, row_name
from adjscore.formula.reading import read_formula
from adjscore.formula.spec import with_formula
from adjscore.io.values import Content
from adjscore.maps.options import MapOptions
from adjscore.maps.voxels import ImageData
from adjscore.model.family import CategoricalFamily
from adjscore.model.spec import ModelSpec
from adjscore.study.cautions import identifier_caution
from adjscore.study.plan import Study, plan_study

VOXEL = "voxel"
LESION_VOLUME = "lesion_volume"


class StudyFormula:
    """A formula read against the table. Until the images are read, stand-ins take the place of what they supply."""

    def __init__(self, formula: str, frame: pd.DataFrame, options: MapOptions) -> None:
        self._text, self._options = formula, options
        names = [str(name) for name in frame.columns]
        parts = parse(formula, names)
        named = [option_factor(value, names) for value in options.columns.values() if isinstance(value, str)]
        read = columns_read([*parts.factors, *named], names)
        self._used = read
        self.has_predictor = VOXEL in read and (parts.response is not None or VOXEL not in names)
        self.needs_volume = LESION_VOLUME in read and LESION_VOLUME not in names
        if self.has_predictor or parts.response is not None:
            _check_symptom_formula(parts, named, names)
        elif isinstance(family := options.resolved_family, CategoricalFamily):
            if options.regions:
                raise ValueError("with `regions=True` a region's voxels are pooled, which categories cannot be")
            if family.has_words:
                raise ValueError("the image is the response, so `categories=` must be its values, which are numbers")
        self._supplied = [VOXEL] * self.has_predictor + [LESION_VOLUME] * self.needs_volume
        self._frame = frame.assign(**dict.fromkeys(self._supplied, np.linspace(1, 2, len(frame))))
        self.data = read_formula(formula, self._frame, options.columns, options.family)

    @property
    def content(self) -> Content:
        family = self._options.resolved_family
        if self.has_predictor:
            return Content.EITHER
        if family.name == "binomial" and self._options.trials in (None, 1):
            return Content.EVENTS
        return Content.COUNTS if family.discrete else Content.MEASUREMENTS

    @property
    def role(self) -> str:
        """The argument of `fit_many` that takes the voxels' values."""
        return "predictor" if self.has_predictor else "Y"

    @property
    def needs_images(self) -> bool:
        """Whether the model is known only once they are read."""
        return self.needs_volume or (self._options.spec.lacks_categories and not self.has_predictor)

    def study(self, images: ImageData | None = None) -> Study:
        """The model, tried on no voxels so that what is wrong with it shows before the long work."""
        data, options = self.data, self._options
        if images and self.needs_volume:
            volumes = np.ones(len(self._frame))
            volumes[data.kept] = images.lesion_volume
            frame = self._frame.assign(**{LESION_VOLUME: volumes})
            data = read_formula(self._text, frame, options.columns, options.family)
        spec = with_formula(options.spec, data, VOXEL if self.has_predictor else None)
        if images and spec.lacks_categories:
            spec = spec.with_categories_of(images.blocks(), "the image")
        if self.has_predictor:
            _check_response(spec, str(data.response_name), options)
        no_voxels = {self.role: np.empty((len(data.kept), 0))}
        return plan_study(spec.with_data(no_voxels), options, self._labels, options.contrasts)

    def cautions(self) -> Iterator[str]:
        """What to tell the user about the rows of the table."""
        columns = {str(name): list(column.dropna()) for name, column in self._frame.iloc[self.data.kept].items()}
        return identifier_caution(columns, self._used, self._options)

    def column_of(self, term: str) -> str | None:
        """The column of the table that a term is made of, if it is just one."""
        names = [str(name) for name in self._frame.columns]
        factors = factors_of([one for one in parse(self._text, names).mean if str(one) == term])
        read = columns_read(factors, names)
        return read[0] if len(read) == 1 and read[0] not in self._supplied else None

    def values(self, column: str) -> pd.Series:
        """A column of the table, on the rows used."""
        return Columns(self._frame)[column].iloc[self.data.kept]

    def _labels(self, name: str, meaning: str) -> list[object]:
        labels = self.values(name)
        if labels.isna().any():
            row = self.data.kept[labels.isna().to_numpy().argmax()]
            raise ValueError(f"{row_name(self._frame.index, row)} has no {name!r}, its {meaning}")
        return list(labels)


def without_image_response(formula: str, images: object) -> str:
    """`formula` with no left side, if that only says that the image is the response."""
    left, tilde, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    says_image = left.strip() in ("", VOXEL) or (isinstance(images, str) and left.strip(" `") == images)
    return right.strip() if tilde and says_image else formula


def _check_symptom_formula(parts: Parts, options: list[Factor], names: list[str]) -> None:
    example = f"'deficit ~ {VOXEL} + age'"
    plain = [term for term in parts.mean if str(term) == VOXEL]
    others = factors_of([term for term in parts.mean if str(term) != VOXEL]) + factors_of(parts.dispersion or [])
    if VOXEL in columns_read([*others, *options], names):
        raise ValueError(
            f"{VOXEL} must be a term of the mean model on its own, with no interaction or function. To ask whether an "
            "effect differs between groups, make the image the response, as in 'score * sex', or map each group apart"
        )
    if parts.response is not None and not plain:
        raise ValueError(
            f"the formula has the response {parts.response.expr!r} but no term {VOXEL}. Write 'group + age' to model "
            f"the images, or {example} to predict a column from them"
        )
    if parts.response is None:
        raise ValueError(f"a formula with the term {VOXEL} needs a response, as in {example}")
    if VOXEL in names:
        raise ValueError(f"the table has a column {VOXEL!r}, which in a formula stands for the image; rename it")


def _check_response(spec: ModelSpec, name: str, options: MapOptions) -> None:
    """A batch would only mark every voxel INVALID, where a single fit says why."""
    vectors = dict(spec.data)
    y = vectors.pop("Y")
    if np.ptp(y) == 0 and "trials" not in vectors:
        raise ValueError(f"the response {name} is {y[0]:g} for every subject")
    if isinstance(spec.family, CategoricalFamily):
        return  # Its values have been checked against its categories.
    try:
        fit(y, np.ones((len(y), 1)), spec.family, spec.link, spec.method, warn=False, **vectors)
    except ValueError as error:
        raise ValueError(f"cannot model {name} with `family={options.resolved_family.name}`: {error}") from None
