"""The adjustment of the Wald statistic, for a model whose kernel has no second derivatives of the information."""

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.model.batch import NEGLIGIBLE, Batch
from adjscore.model.method import MEAN, Method
from adjscore.model.records import WaldAdjustment

# In standard errors.
DIFFERENCE = 1e-3


def wald_by_differences(batch: Batch, theta: Floats, method: Method, which: Ints) -> WaldAdjustment:
    """From differences of V_jj along the columns of L, where V = L L'."""
    rows, to_user, V = batch.rows, batch.model.to_user, batch.working_covariance(batch.rows, theta)
    errors = np.sqrt(np.einsum("mss->ms", V))[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(V / errors / errors.swapaxes(1, 2)))
    roots = np.sqrt(np.where(values > NEGLIGIBLE, values, 0))[:, None]
    L, inverse_transposed = errors * vectors * roots, vectors / errors / np.where(roots > 0, roots, np.inf)

    def variances(at: Floats) -> Floats:
        return batch.kernel.variances(rows, batch.information(rows, at), False)

    up, down = (
        np.stack([variances(theta + width * column) for column in np.moveaxis(L, 2, 0)], axis=-1)
        for width in (DIFFERENCE, -DIFFERENCE)
    )
    variance, gradient = variances(theta), (up - down) / (2 * DIFFERENCE)
    trace = (up + down - 2 * variance[..., None]).sum(axis=-1) / DIFFERENCE**2
    bias = batch.step(rows, theta, method).direction - batch.step(rows, theta, MEAN).direction
    along_bias = np.einsum("mjk,msk,ms->mj", gradient, inverse_transposed, bias, optimize=True)
    scale = 1 + (along_bias / 2 + trace / 4 - 3 * (gradient**2).sum(axis=-1) / (8 * variance)) / variance
    shift = (bias @ to_user.T - (to_user @ L * gradient).sum(axis=-1) / (2 * variance)) / np.sqrt(variance)
    return WaldAdjustment(scale[:, which], shift[:, which])
