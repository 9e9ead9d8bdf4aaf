"""Covariance matrices as free coordinates, with any of their entries held."""

import math

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.transforms import Bounded, Ends, Transform


def covariances(name: str, held: Array, value: Array | float, ends: Ends, full: bool) -> Transform:
    """A held entry holds its mirror image too, and a variance held at zero its whole row."""
    d = held.shape[-1] if held.ndim > 1 else 1
    stack, diagonal = held.reshape(-1, d, d), np.eye(d, dtype=bool)
    stack = np.where((stack[:, diagonal, None] != 0) & (diagonal | full), stack, 0.0)
    stack = np.fmax(stack, stack.swapaxes(1, 2))
    held, free = stack.reshape(held.shape), np.isnan(stack)
    if len(zeros := np.argwhere((free & diagonal).reshape(held.shape) & (value == 0))):
        raise InputError(
            f"{name} is singular, so it cannot vary; list it in fixed=, or each variance that is "
            f"zero, such as '{name}{zeros[0].tolist() or ''}'."
        )
    if not (full and free.all()) and (diagonal | (stack == 0))[free.any(axis=2)].all():
        return Bounded(held, max(ends[0], 0.0), ends[1])  # variances with no covariances
    return _Covariances(name, held, ends)


class _Covariances(Transform):
    """L D L' with unit lower-triangular L: the entries of L, and the logs of sqrt(D).

    The matrix grows by a row at a time, and a held covariance determines its entry of L. Rows with
    a held variance come first, and have the inverse tanh of partial correlations as coordinates.
    """

    def __init__(self, name: str, held: Array, ends: Ends) -> None:
        self._name, self._d = name, (d := held.shape[-1] if held.ndim > 1 else 1)
        self._stack, self._lower = held.reshape(-1, d, d), np.tril_indices(d)
        variances = self._stack.diagonal(axis1=1, axis2=2)[:, None]
        with np.errstate(invalid="ignore"):
            least = np.fmax.reduce(self._stack**2 / variances, axis=2, keepdims=True, initial=0.0)
        most = np.fmin(np.sqrt(variances * variances.swapaxes(1, 2)), math.inf)
        bounds = np.clip([np.where(np.eye(d), least, -most), most], *ends)
        super().__init__(held, *bounds.reshape(2, *held.shape))
        self._rows: list[tuple[int, list[int], int]] = []
        """A matrix; the rows before this one, those held against it first, then it; their count."""
        kinds: list[str] = []
        for m, matrix in enumerate(self._stack):
            free = np.isnan(matrix)
            ranks = np.where(free.diagonal(), d, (free & ~free.diagonal()).sum(axis=1))
            order = [i for i in np.argsort(ranks, kind="stable").tolist() if matrix[i, i] != 0]
            for n, i in enumerate(order):
                tied, rest = ([j for j in order[:n] if free[i, j] == loose] for loose in (0, 1))
                if not free[i, i] and matrix[i, tied].any() and free[np.ix_(tied, tied)].any():
                    raise InputError(
                        f"{name} cannot be kept positive definite with just these entries held. "
                        f"Hold the covariances among rows {tied} too, or free variance {i}."
                    )
                self._rows.append((m, [*tied, *rest, i], len(tied)))
                kinds += [*["slope"] * len(rest), "size"] if free[i, i] else ["odds"] * len(rest)
        self.logarithmic, self.scaling = (np.isin(kinds, k) for k in (["size", "odds"], ["size"]))

    def coordinates(self, value: Array) -> Array:
        found: list[float] = []
        for m, rows, n in self._rows:
            try:
                root = np.linalg.cholesky(value.reshape(self._stack.shape)[m][np.ix_(rows, rows)])
            except np.linalg.LinAlgError:
                raise InputError(
                    f"{self._name} is singular, so it cannot vary; list it in fixed=."
                ) from None
            last = root[-1, n:]
            if np.isnan(self._stack[m, rows[-1], rows[-1]]):
                found += [*last[:-1] / root.diagonal()[n:-1], math.log(last[-1])]
            else:
                found += [*np.arcsinh(last[:-1] / np.sqrt(np.cumsum(last[:0:-1] ** 2)[::-1]))]
        return np.array(found)

    def value(self, u: Array) -> Array:
        if not self._whole:
            return self._grown(u)[0].ravel()
        roots, diagonal = np.zeros(self._stack.shape), range(self._d)
        roots[:, *self._lower] = u.reshape(len(roots), -1)
        sds = np.exp(roots.diagonal(axis1=1, axis2=2))
        roots[:, diagonal, diagonal] = 1.0
        roots *= sds[:, None, :]
        return np.asarray(roots @ roots.transpose(0, 2, 1)).ravel()

    def log_jacobian(self, u: Array) -> float:
        if not self._whole:
            return self._grown(u)[1]
        log_sds = u[self.logarithmic].reshape(-1, self._d)
        return float((math.log(2) + 2 * log_sds * np.arange(self._d, 0, -1)).sum())

    @np.errstate(all="ignore")
    def _grown(self, u: Array) -> tuple[Array, float]:
        """The matrices and the log-Jacobian. Each new row is `root @ z`, for the root so far."""
        stack, log_jacobian = self._stack.copy(), 0.0
        for m, (*before, i), n in self._rows:
            matrix, (own, u) = stack[m], np.split(u, [len(before) - n])
            try:
                root = np.linalg.cholesky(matrix[np.ix_(before, before)])
                z = np.linalg.solve(root[:n, :n], matrix[i, before[:n]])
            except np.linalg.LinAlgError:  # singular by rounding; the model refuses NaN
                return stack * np.nan, -math.inf
            sds = root.diagonal()[n:]
            if np.isnan(self._stack[m, i, i]):
                z, slopes = np.r_[z, own * sds], np.r_[sds**2, 2 * np.exp(2 * u[0])]
                matrix[i, i], u = z @ z + np.exp(2 * u[0]), u[1:]
            else:
                room = np.sqrt(matrix[i, i] - z @ z) / np.cumprod(np.r_[1, np.cosh(own)])[:-1]
                z, slopes = np.r_[z, room * np.tanh(own)], sds * room / np.cosh(own) ** 2
            matrix[i, before[n:]] = matrix[before[n:], i] = root[n:] @ z
            log_jacobian += np.log(slopes).sum()
        return stack, float(log_jacobian)
