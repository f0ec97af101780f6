"""Probabilistic PCA with missing values, fitted by EM (Askari 2022, eqs. 2 to 8)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from glucoloop.data.units import FloatArray, IntArray

_MOST_ITERATIONS = 30
_TOLERANCE = 1e-4  # of the log-likelihood for each known value
_LEAST_NOISE_VARIANCE = 1e-2


class _Posterior(NamedTuple):
    means: FloatArray  # of the latent variables, for each row
    covariances: FloatArray  # for each pattern of missing values
    is_known: FloatArray  # 1 or 0, for each pattern and column
    pattern: IntArray  # of each row
    members: list[IntArray]  # the rows of each pattern
    log_likelihood: float


@dataclass(frozen=True)
class Ppca:
    """Each row is `loadings @ latent + mean + noise`, with standard normal latent variables."""

    loadings: FloatArray
    mean: FloatArray
    noise_variance: float

    @classmethod
    def fit(cls, rows: FloatArray, rank: int) -> Self:
        """NaN is missing. Each column needs a known value."""
        model, previous = cls._first_guess(rows, rank), -np.inf
        for _ in range(_MOST_ITERATIONS):
            posterior = model._posterior(rows)
            if posterior.log_likelihood - previous < _TOLERANCE * np.isfinite(rows).sum():
                break
            model, previous = cls._maximise(rows, posterior), posterior.log_likelihood
        return model

    def reconstruct(self, rows: FloatArray, columns: slice) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance in `columns`, given each row's known values."""
        posterior, loadings = self._posterior(rows), self.loadings[columns]
        variances = ((loadings @ posterior.covariances) * loadings).sum(axis=2)
        means = posterior.means @ loadings.T + self.mean[columns]
        return means, variances[posterior.pattern] + self.noise_variance

    @classmethod
    def _first_guess(cls, rows: FloatArray, rank: int) -> Self:
        """The closed form (Tipping and Bishop 1999), on the complete rows if there are enough."""
        complete = rows[~np.isnan(rows).any(axis=1)]
        if len(complete) < 2 * rows.shape[1]:
            complete = np.where(np.isnan(rows), np.nanmean(rows, axis=0), rows)
        variances, axes = np.linalg.eigh(np.cov(complete, rowvar=False, bias=True))
        noise_variance = max(variances[:-rank].mean(), _LEAST_NOISE_VARIANCE)
        lengths = np.sqrt(np.maximum(variances[-rank:] - noise_variance, 1e-6))
        return cls(axes[:, -rank:] * lengths, complete.mean(axis=0), noise_variance)

    def _posterior(self, rows: FloatArray) -> _Posterior:
        """The E step. Rows that miss the same values share a covariance."""
        is_known, rank = ~np.isnan(rows), self.loadings.shape[1]
        keys = np.ascontiguousarray(np.packbits(is_known, axis=1))
        _, firsts, pattern = np.unique(
            keys.view(f"V{keys.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        patterns = is_known[firsts].astype(np.float64)
        outer = (self.loadings[:, :, None] * self.loadings[:, None, :]).reshape(-1, rank**2)
        precisions = (patterns @ outer).reshape(-1, rank, rank)
        precisions = precisions / self.noise_variance + np.eye(rank)
        covariances = np.asarray(np.linalg.inv(precisions), np.float64)
        centred = np.where(is_known, rows - self.mean, 0)
        pulls = centred @ self.loadings / self.noise_variance
        means = np.empty_like(pulls)
        order = np.argsort(pattern, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(pattern))[:-1])
        for covariance, each in zip(covariances, members, strict=True):
            means[each] = pulls[each] @ covariance
        log_likelihood = -0.5 * (
            is_known.sum() * np.log(2 * np.pi * self.noise_variance)
            + np.linalg.slogdet(precisions)[1][pattern].sum()
            + (centred**2).sum() / self.noise_variance
            - (pulls * means).sum()
        )
        return _Posterior(means, covariances, patterns, pattern, members, float(log_likelihood))

    @classmethod
    def _maximise(cls, rows: FloatArray, posterior: _Posterior) -> Self:
        """The M step: regress each column on the latent variables and a constant."""
        count, rank = posterior.means.shape
        latent = np.column_stack([posterior.means, np.ones(count)])
        moments = np.zeros((len(posterior.covariances), rank + 1, rank + 1))
        moments[:, :rank, :rank] = posterior.covariances
        moments *= np.bincount(posterior.pattern)[:, None, None]
        members = [latent[each] for each in posterior.members]
        moments += [each.T @ each for each in members]
        grams = np.tensordot(posterior.is_known.T, moments, axes=1)
        known = np.nan_to_num(rows)
        products = known.T @ latent
        weights = np.linalg.solve(grams, products[:, :, None])[:, :, 0]
        noise_variance = ((known**2).sum() - (weights * products).sum()) / np.isfinite(rows).sum()
        # Parameter expansion (Liu, Rubin and Wu 1998): standardising the latent variables again
        # leads to the same maximum in a few iterations, where plain EM needs hundreds.
        overall = moments.sum(axis=0) / count
        centre = overall[rank, :rank]
        spread = np.linalg.cholesky(overall[:rank, :rank] - np.outer(centre, centre))
        loadings, mean = weights[:, :rank], weights[:, rank]
        noise_variance = max(noise_variance, _LEAST_NOISE_VARIANCE)
        return cls(loadings @ spread, mean + loadings @ centre, noise_variance)
