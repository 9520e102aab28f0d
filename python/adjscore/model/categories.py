"""The families whose response is one of a few categories, and which those are."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from adjscore.base.arrays import Array, Floats, Matrix
from adjscore.base.checks import numeric
from adjscore.model.family import MOST_CATEGORIES, BaseFamily, CategoricalFamily, resolve_family

# The responses are searched for their categories in blocks of about so many values.
_BLOCK_VALUES = 2**16
_SHOWN = 8
# Of at least so many responses, a value is suspect if only one has it, or only this share.
_MANY_RESPONSES, _STRAY_SHARE = 5, 1e-3
_TRUTHS = {"false": "0", "true": "1"}


def with_categories(family: str | BaseFamily, categories: object) -> str | BaseFamily:
    """The family with the `categories` that its user gave, if any."""
    if categories is None:
        return family
    if not isinstance(family := resolve_family(family), CategoricalFamily):
        raise ValueError(f"`categories=` is for the cumulative and multinomial families, and not for {family.name}")
    return CategoricalFamily(family.name, read_categories(categories))


def read_categories(categories: object) -> tuple[float, ...] | tuple[str, ...]:
    """From a sequence, or from text with commas. They are numbers if they all can be."""
    given = categories.split(",") if isinstance(categories, str) else categories
    if isinstance(given, set | frozenset) or not isinstance(given, Iterable):
        raise ValueError(f"categories must be a list of the response's values, in order, not {categories!r}")
    words = tuple(str(one).strip() for one in given)
    labels: tuple[float, ...] | tuple[str, ...] = words
    with suppress(ValueError):
        labels = tuple(float(_TRUTHS.get(word.lower(), word)) for word in words)
    if len(set(labels)) < len(labels) or not all(np.isfinite(x) if isinstance(x, float) else x for x in labels):
        raise ValueError(f"categories must all be different, and none missing, but are {_listed(words)}")
    if not 2 <= len(labels) <= MOST_CATEGORIES:
        raise ValueError(
            f"a categorical response needs from 2 to {MOST_CATEGORIES} categories, but has {len(labels):,}: "
            f"{_listed(words)}" + "; merge some, or use a family for measurements" * (len(labels) > 2)
        )
    return labels


def categorized(family: CategoricalFamily, Y: Matrix, name: str) -> tuple[CategoricalFamily, Matrix]:
    """The family with its categories, which by default are those of `Y`, and `Y` as numbers."""
    declared, is_ordered = _declared(Y)
    values = Y if hasattr(Y, "toarray") else np.asarray(Y)
    if not family.categories:
        is_text = values.dtype.kind in "OUS" and np.isinf(_as_numbers(values)).any()
        if is_text and family.is_ordered and not is_ordered:
            raise ValueError(
                f"{name} holds words, which have no order: {_listed(declared or sorted(_words_in(values)))}. Give "
                "`categories=` from the lowest to the highest, or use `family=multinomial`"
            )
        if declared and (is_ordered or not family.is_ordered):
            family = CategoricalFamily(family.name, read_categories(declared))
        elif is_text:
            family = CategoricalFamily(family.name, read_categories(sorted(_words_in(values))))
        else:
            family = with_values_of(family, _blocks(values if hasattr(Y, "toarray") else _numbers(name, values)), name)

    if values.dtype.kind in "OUS" or family.has_words:
        Y = _coded(family, values.toarray() if hasattr(values, "toarray") else values)
    elif declared:
        Y = values
    if values.ndim == 1 and len(strays := np.flatnonzero(np.isinf(family._codes(numeric(name, Y).astype(float))))):
        found = _listed(list(dict.fromkeys(values[strays].tolist())))
        raise ValueError(f"{name} must be {family.support}, but is {found} in {len(strays):,} of its rows")
    return family, Y


def with_values_of(family: CategoricalFamily, blocks: Iterable[Matrix], name: str) -> CategoricalFamily:
    """The categories are the sorted values in these blocks (observations, responses). If they are too many, the
    responses that have the most are left out, and will be INVALID.
    """
    by_count: dict[int, Floats] = {}
    holders: Counter[float] = Counter()
    responses = 0
    for block in blocks:
        ordered = np.array((block.toarray() if hasattr(block, "toarray") else block).T, float, order="C")
        ordered.sort()
        is_new = np.isfinite(ordered)
        is_new[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
        counts, responses = is_new.sum(axis=1), responses + len(ordered)
        for count in np.unique(counts[counts > 0]).tolist():
            values, times = np.unique(ordered[is_new & (counts == count)[:, None]], return_counts=True)
            values = np.array([_as_written(value) for value in values[: MOST_CATEGORIES + 1]])
            holders.update(dict(zip(values.tolist(), times.tolist(), strict=False)))
            by_count[count] = np.union1d(by_count.get(count, []), values)[: MOST_CATEGORIES + 1]
    found = np.empty(0)
    for count in sorted(by_count):
        if len(more := np.union1d(found, by_count[count])) <= MOST_CATEGORIES:
            found = more
        elif len(found) < 2:
            raise ValueError(
                f"{name} has over {MOST_CATEGORIES} different values, which is the limit for categories; merge some, "
                "or use a family for measurements"
            )
    if len(found) < 2:
        raise ValueError(
            f"{name} has {f'the one category {found[0]:g}' if len(found) else 'no values'}, so there is nothing to "
            "compare; if others are possible, list them all in `categories=`"
        )
    family = CategoricalFamily(family.name, read_categories(found.tolist()))
    few = max(1, _STRAY_SHARE * responses) * (responses >= _MANY_RESPONSES)
    if strays := [label for label, value in zip(family.labels, found, strict=True) if holders[value] <= few]:
        family.caution = (
            f"hardly any response in {name} has {_listed(strays)}, but each now counts as a category of all "
            f"{responses:,}, which changes their fits; if that is a slip or a code for missing, correct it, and "
            "otherwise give `categories=`"
        )
    return family


def _as_written(value: float) -> float:
    """An image in single precision has 0.1 as 0.10000000149."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return float(str(single)) if float(single) == value and not float(value).is_integer() else value


def _blocks(Y: Matrix) -> Iterator[Matrix]:
    matrix = (Y.tocsc() if Y.ndim == 2 else Y.toarray()) if hasattr(Y, "toarray") else Y
    matrix = matrix if matrix.ndim == 2 else matrix.reshape(-1, 1)
    width = max(1, _BLOCK_VALUES // max(matrix.shape[0], 1))
    return (matrix[:, first : first + width] for first in range(0, matrix.shape[1], width))


def _declared(Y: Any) -> tuple[list[object], bool]:
    """The levels of a pandas Categorical, or of a frame of alike ones, or of a polars Enum; and if they are ordered."""
    dtypes: list[Any] = list(Y.dtypes) if hasattr(Y, "columns") else [getattr(Y, "dtype", None)]
    if not dtypes or not hasattr(dtypes[0], "categories") or any(dtype != dtypes[0] for dtype in dtypes):
        return [], False
    levels = dtypes[0].categories
    return (list(levels), bool(getattr(dtypes[0], "ordered", True))) if hasattr(levels, "__len__") else ([], False)


def _texts(values: Array) -> Array:
    """With "" for what is missing."""
    texts = np.char.strip(values.astype(str))
    if values.dtype.kind != "O":
        return np.where(np.isnan(values), "", texts) if values.dtype.kind == "f" else texts
    is_word = np.frompyfunc(lambda value: isinstance(value, str), 1, 1)(values).astype(bool)
    return np.where(np.isin(texts, ["None", "nan", "<NA>", "NaT"]) & ~is_word, "", texts)


def _words_in(values: Array) -> set[str]:
    return set(np.unique(_texts(values)).tolist()) - {""}


def _numbers(name: str, values: Array) -> Array:
    return _as_numbers(values) if values.dtype.kind in "OUS" else numeric(name, values)


def _as_numbers(values: Array) -> Floats:
    """NaN for what is missing, and infinite for a word."""

    def number(text: str) -> float:
        with suppress(ValueError):
            return float(_TRUTHS.get(text.lower(), text or "nan"))
        return np.inf

    texts, places = np.unique(_texts(values), return_inverse=True)
    return np.array([number(text) for text in texts.tolist()])[places].reshape(values.shape)


def _coded(family: CategoricalFamily, values: Array) -> Floats:
    """As the family's `_values`. A word that is no category is infinite."""
    if not family.has_words:
        return _as_numbers(values)
    positions = {word: float(at) for at, word in enumerate(family.categories)} | {"": np.nan}
    texts, places = np.unique(_texts(values), return_inverse=True)
    return np.array([positions.get(text, np.inf) for text in texts.tolist()])[places].reshape(values.shape)


def _listed(values: Sequence[object]) -> str:
    return ", ".join(map(str, values[:_SHOWN])) + ", ..." * (len(values) > _SHOWN)
