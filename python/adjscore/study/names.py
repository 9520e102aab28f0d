"""The names of the files that a study's terms get."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

_LONGEST_STEM = 80


def file_names(kinds: Mapping[str, Sequence[str]]) -> dict[str, dict[str, str]]:
    """For each term and each kind of its files, a name that is safe on any file system and distinct in any case."""
    taken: set[str] = set()
    names = {}
    # A term whose own name is safe gets that name.
    for term in sorted(kinds, key=lambda term: _safe_stem(term) != term):
        stem, copy = _safe_stem(term), 1
        while any(f"{stem}_{kind}".lower() in taken for kind in kinds[term]):
            copy += 1
            stem = f"{_safe_stem(term)}_{copy}"
        names[term] = {kind: f"{stem}_{kind}" for kind in kinds[term]}
        taken |= {name.lower() for name in names[term].values()}
    return {term: names[term] for term in kinds}


def _safe_stem(term: str) -> str:
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", term) if not unicodedata.combining(letter))
    plain = plain.replace(" - ", " minus ").replace(" + ", " plus ")
    plain = re.sub(r"(^|\|)-(?=[\d.]+([:|]|$))", r"\1minus", plain)  # a category that is a negative number
    return "_".join(re.findall(r"\w+", plain, re.ASCII))[:_LONGEST_STEM] or "term"
