"""The public names, signatures and flags are those of public_names.txt. Running this file rewrites that list.

A line may be added to the list. To change or remove one breaks somebody's program.
"""

import argparse
import dataclasses
import inspect
from collections.abc import Callable, Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import adjscore
from adjscore.cli import COMMANDS
from adjscore.inference.kinds import KINDS
from adjscore.inference.multiplicity import CORRECTIONS
from adjscore.maps import fit_maps
from adjscore.maps.options import MapOptions
from adjscore.model.family import FAMILY_NAMES
from adjscore.model.link import LINKS
from adjscore.model.method import METHODS
from adjscore.results import tables

STORED = Path(__file__).with_name("public_names.txt")
MODULES = ["adjscore", *(f"adjscore.{name}" for name in ("families", "backend", "maps", "sklearn", "datasets"))]
# Users get these from functions, so their constructors are not public.
RETURNED = {"Fit", "Fits", "ModelFit", "MapResults", "Terms", "TestResult", "Contrast", "PermutationResult"}


def signature(function: Callable[..., Any]) -> str:
    """Without annotations, which print differently from one release of Python or NumPy to the next."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def members(name: str, cls: type, instance: object = None) -> Iterator[str]:
    """What adjscore's own classes give `cls`, and the attributes of an instance."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("adjscore")]
    found = {member for base in own for member in (*vars(base), *inspect.get_annotations(base))}
    # scikit-learn adds methods for its metadata routing.
    for member in sorted(found | set(getattr(instance, "__dict__", ()))):
        if not member.startswith("_") and not member.endswith("_request"):
            value = getattr(cls, member, None)
            yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def results() -> dict[type, object]:
    """An instance of each class that sets public attributes as it runs."""
    from adjscore.sklearn import BiasReducedClassifier, BiasReducedRegressor

    y, X = np.array([0.0, 1, 0, 1, 1, 0]), np.arange(6.0)[:, None]
    fit = adjscore.fit(y, X)
    line = adjscore.backend.Predictor(lambda b: X @ b, lambda b: X, [0.0])
    found = [
        fit,
        fit.test(),
        fit.contrast([1]),
        adjscore.fit_many(y, X),
        adjscore.permutation_test(y[:, None], np.c_[np.ones(6), X], 1, n_permutations=3),
        adjscore.backend.fit_nonlinear(y, line),
        BiasReducedClassifier().fit(X, y),
        BiasReducedRegressor().fit(X, y),
        small_maps(y, X),
    ]
    return {type(instance): instance for instance in found}


def small_maps(y: np.ndarray, X: np.ndarray) -> object:
    import nibabel
    import pandas as pd

    return fit_maps(pd.DataFrame({"x": X[:, 0]}), nibabel.Nifti1Image(np.tile(y, (2, 2, 2, 1)), np.eye(4)), "x")


def python_names() -> Iterator[str]:
    instances = results()
    for module in map(import_module, MODULES):
        for member in sorted(module.__all__):
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            if not callable(value) or value is adjscore.FitWarning:
                yield name
            elif not inspect.isclass(value):
                yield name + signature(value)
            elif issubclass(value, Enum):
                yield from (f"{name}.{item.name} = {item.value}" for item in value)
            else:
                yield name if member in RETURNED else name + signature(value)
                if value not in (adjscore.families.StudentT, adjscore.families.PowerExponential):
                    yield from members(name, value, instances.pop(value, None))
    for cls, instance in instances.items():
        yield from members(f"result {cls.__name__}", cls, instance)


def keywords_and_choices() -> Iterator[str]:
    """What is public but hidden behind `**options` or a string."""
    for field in dataclasses.fields(MapOptions):
        yield f"fit_maps keyword {field.name}={field.default!r}"
    for parameter in inspect.signature(tables.calibration).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY:
            yield f"calibration keyword {parameter.name}={parameter.default!r}"
    choices = {"family": FAMILY_NAMES, "link": LINKS, "method": METHODS, "kind": KINDS, "correction": CORRECTIONS}
    for what, names in choices.items():
        yield from (f"{what} {name}" for name in sorted(names))


def command_flags() -> Iterator[str]:
    for command in sorted(COMMANDS):
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"adjscore.cli.{command}").add_arguments(parser)
        for action in sorted(parser._actions, key=lambda action: action.option_strings):
            default = f" (default {action.default})" if action.default else ""
            note = " (required)" if action.required else default
            yield f"adjscore {command} {' '.join(action.option_strings) or action.metavar}{note}"


def listing() -> list[str]:
    return [*python_names(), *keywords_and_choices(), *command_flags()]


def test_the_public_interface_is_the_stored_one() -> None:
    assert listing() == STORED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    STORED.write_text("\n".join([*listing(), ""]), encoding="utf-8")
