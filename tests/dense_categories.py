"""Categorical models from their definitions, with dense tensors, for `adjscore.backend.fit_model`."""

import numpy as np
from scipy import special, stats

DISTRIBUTIONS = {
    "logit": (stats.logistic, lambda eta: -np.tanh(eta / 2)),
    "probit": (stats.norm, lambda eta: -eta),
    "cloglog": (stats.gumbel_l, lambda eta: 1 - np.exp(eta)),
    "loglog": (stats.gumbel_r, lambda eta: np.exp(-eta) - 1),
    "cauchit": (stats.cauchy, lambda eta: -2 * eta / (1 + eta**2)),
}
MODELS = [*(("cumulative", link) for link in DISTRIBUTIONS), ("multinomial", "logit")]


def sample(family, n, count, categories=4, columns=2, seed=0):
    """Responses that depend on an uncentred design."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, columns))
    latent = 0.7 * X[:, :1] + rng.logistic(size=(n, count))
    Y = np.digitize(latent, special.logit(np.arange(1, categories) / categories))
    return 1.0 * Y, X + 2 if family == "cumulative" else np.c_[np.ones(n), X + 2]


class Dense:
    def __init__(self, family, link, y, X, categories, weights=1.0, offset=0.0):
        self.family, self.link, self.X, self.K = family, link, X, categories - 1
        self.weights, self.offset = np.broadcast_to(weights, len(y)), np.broadcast_to(offset, len(y))[:, None]
        self.answers = np.eye(categories)[y.astype(int)]

    def terms(self, theta):
        """π (n, C), and the gradient and the Hessian of log π."""
        n, K = len(self.X), self.K
        if self.family == "multinomial":
            D = np.einsum("ck,is->icks", np.eye(K + 1)[:, 1:], self.X).reshape(n, K + 1, -1)
            pi = special.softmax(D @ theta + self.offset * (np.arange(K + 1) > 0), axis=1)
            s = D - np.einsum("ic,icp->ip", pi, D)[:, None]
            return pi, s, -np.einsum("ic,icr,ics->irs", pi, s, s)[:, None].repeat(K + 1, axis=1)
        D = np.concatenate([np.tile(np.eye(K), (n, 1, 1)), -self.X[:, None].repeat(K, axis=1)], axis=2)
        (distribution, curvature), eta = DISTRIBUTIONS[self.link], D @ theta - self.offset
        pi, density = np.diff(distribution.cdf(eta), prepend=0, append=1), distribution.pdf(eta)
        s = np.diff(density[..., None] * D, axis=1, prepend=0, append=0) / pi[..., None]
        second = np.diff(np.einsum("ik,ikr,iks->ikrs", density * curvature(eta), D, D), axis=1, prepend=0, append=0)
        return pi, s, second / pi[..., None, None] - s[..., None] * s[..., None, :]

    def loglike(self, theta):
        return np.einsum("i,ic,ic", self.weights, self.answers, np.log(self.terms(theta)[0]))

    def score(self, theta):
        return np.einsum("i,ic,icr", self.weights, self.answers, self.terms(theta)[1])

    def information(self, theta):
        pi, s, _ = self.terms(theta)
        return np.einsum("i,ic,icr,ics", self.weights, pi, s, s)

    def P(self, theta):
        pi, s, _ = self.terms(theta)
        return np.einsum("ic,icr,ics,ict->rst", self.weights[:, None] * pi, s, s, s, optimize=True)

    def Q(self, theta):
        pi, s, hessian = self.terms(theta)
        return np.einsum("ic,icr,icst->rst", self.weights[:, None] * pi, s, hessian, optimize=True)

    def kappa4(self, theta, direction):
        pi, s, _ = self.terms(theta)
        e = s @ direction
        return self.weights @ ((pi * e**4).sum(axis=1) - 3 * (pi * e**2).sum(axis=1) ** 2)
