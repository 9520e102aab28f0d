"""Infinite maximum likelihood estimates, found before any iteration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats
from adjscore.model.batch import Batch
from adjscore.model.offers import Offer
from adjscore.model.records import Inequalities
from adjscore.solver.acceptance import RANK_TOLERANCE, weighted_gram


class Separation(NamedTuple):
    basis: Floats | None  # of the directions with a finite estimate; None if all have one
    direction: Floats  # of divergence


def find_separation(batch: Batch) -> Separation:
    """What is fixed stays so: this is then the separation of the constrained model."""
    model, beta = batch.model, batch.model.mean.parameters
    direction = np.zeros((batch.count, model.p))
    inequalities = model.inequalities(batch) if Offer.EDGES in model.offers else None
    if inequalities is None:
        return Separation(None, direction)
    if batch.fixed is not None:
        inequalities = _with_equations(inequalities, batch.fixed[beta])
    target = None if batch.target is None else model.to_user[batch.target, beta]
    frames, free, direction[:, beta] = core.separation(*inequalities, target)
    if (free == model.mean.size).all():
        return Separation(None, direction)
    basis = batch.free_directions()
    separated = free < model.mean.size
    basis[separated, beta, beta] = (frames * (np.arange(model.mean.size) < free[:, None, None]))[separated]
    if model.dispersion.size:
        gamma, rows = model.dispersion.parameters, np.flatnonzero(separated)
        basis[rows, gamma, gamma] = _determined_dispersions(replace(batch, basis=basis).take(rows))
    return Separation(basis, direction)


def _with_equations(inequalities: Inequalities, fixed: Floats) -> Inequalities:
    """With a side of 0 for each column of `fixed`."""
    columns, predictor, sides = inequalities
    zeros = np.zeros((len(sides), fixed.shape[1]))
    own = None if predictor is None else np.hstack([predictor, zeros + fixed[-1]])
    equations = np.broadcast_to(fixed[: columns.shape[-2]], (*columns.shape[:-1], fixed.shape[1]))
    return Inequalities(np.concatenate([columns, equations], axis=-1), own, np.hstack([sides, zeros]))


def _determined_dispersions(batch: Batch) -> Floats:
    """(count, q, q): a basis of the directions of γ that move a row which is not fitted perfectly."""
    model = batch.model
    remaining = batch.present() & ~batch.moved_rows(model.mean)
    values, vectors = np.linalg.eigh(weighted_gram(model.dispersion.columns, remaining))
    determined = values > RANK_TOLERANCE  # the least eigenvalue comes first
    return np.where(determined[:, :1, None], np.eye(model.dispersion.size), vectors * determined[:, None])
