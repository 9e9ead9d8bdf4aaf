"""How long the filter remembers a state. A coordinate with no noise is never forgotten."""

import attrs
import numpy as np

from smoothing_builtins.guide.fitting import frames
from smoothing_builtins.guide.guide import Sites
from smoothing_builtins.guide.steps import TwistedSet
from smoothing_framework import Array

_FORGOTTEN = 0.1  # a share of the variance: even one ancestor then leaves an ESS near 10


@attrs.frozen(eq=False)
class Memory:
    """A *renewal* is t = 0, or a time at which the state of the last renewal is forgotten."""

    shares: Array
    """At each time, the share of the filtered variance that the state of the last renewal
    explains, in the direction where that is largest."""

    @classmethod
    def of(cls, sites: Sites) -> "Memory":
        """By two Kalman filters through the sites, of which the second knows that state."""
        shares, roots = np.ones(len(sites.roots)), np.zeros((2, *sites.roots.shape[1:]))
        for t, noise in enumerate(sites.roots):
            columns = np.concatenate([sites.slopes[t] @ roots, [noise, noise]], axis=2)
            roots = np.asarray(np.linalg.qr(columns.mT, mode="r")).mT
            spectra, axes = np.linalg.eigh(roots.mT @ sites.convex[t] @ roots)
            roots = roots @ axes / np.sqrt(1 + spectra.clip(0))[:, None]
            if t:
                whole, given = roots @ roots.mT
                (inverse,) = frames(whole[None])[1]
                shares[t] = np.linalg.eigvalsh(inverse @ (whole - given) @ inverse.T)[-1]
            if not t or shares[t] < _FORGOTTEN:
                roots[1] = 0.0
        return cls(shares.clip(0, 1))

    def renews(self, t: int) -> bool:
        """Whether t is a renewal."""
        return not t or bool(self.shares[t] < _FORGOTTEN)

    @property
    def longest(self) -> int:
        """The most steps from a renewal to the next, or to the end."""
        (renewals,) = np.nonzero(self.shares < _FORGOTTEN)
        return int(np.diff(renewals, prepend=0, append=len(self.shares)).max())

    def ess(self, found: TwistedSet) -> float:
        """Its ESS, where the remembered share of the variance counts each family as one draw."""
        families, share = np.bincount(found.origins, found.weights), self.shares[found.t]
        squares = share * (families @ families) + (1 - share) * (found.weights @ found.weights)
        return float(1 / squares)
