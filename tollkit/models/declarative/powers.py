"""Lets an objective written for NumPy arrays be traced into sums of powers of flow."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.core.errors import InputError
from tollkit.instances.network import Network


class Powers:
    """For each link, a sum of terms ``coefficient * flow ** power``."""

    # NumPy then leaves arithmetic with its arrays to this class.
    __array_ufunc__ = None

    def __init__(self, terms: list[tuple[Floats, Floats]]) -> None:
        self.terms = terms

    @classmethod
    def flow(cls, links: int) -> Powers:
        return cls([(np.ones(links), np.ones(links))])

    @classmethod
    def time(cls, network: Network) -> Powers:
        terms = [(network.time(np.zeros(network.n_links)), np.zeros(network.n_links))]
        for function, links, (time, capacity, *rest) in network.delay_groups:
            if function.name not in ("bpr", "polynomial"):
                raise InputError(
                    f"delay function {function.name!r} has no conic form, so CVXPY and Clarabel "
                    "cannot take it; use Pyomo, with solver ipopt or highs"
                )
            rises: Iterable[tuple[Floats | int, Floats]] = (
                [(rest[1], time * rest[0] * (rest[1] > 0))]
                if function.name == "bpr"
                else enumerate(rest, 1)
            )
            for power, rise in rises:
                term = np.zeros((2, network.n_links))
                term[0, links], term[1, links] = rise / capacity**power, power
                terms.append((term[0], term[1]))
        return cls(terms)

    def __len__(self) -> int:
        return len(self.terms[0][0])

    def __add__(self, other: Powers | Floats | float) -> Powers:
        return Powers(self.terms + self._terms_of(other))

    def __mul__(self, other: Powers | Floats | float) -> Powers:
        return Powers([(c * d, p + q) for c, p in self.terms for d, q in self._terms_of(other)])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Powers:
        return self * -1.0

    def __sub__(self, other: Powers | Floats | float) -> Powers:
        return self + other * -1.0

    def __rsub__(self, other: Powers | Floats | float) -> Powers:
        return -self + other

    def __truediv__(self, other: Floats | float) -> Powers:
        return self * (1 / other)

    def __pow__(self, exponent: Floats | float) -> Powers:
        if len(self.terms) == 1:
            return Powers([(self.terms[0][0] ** exponent, self.terms[0][1] * exponent)])
        if not isinstance(exponent, int) or exponent < 1:
            return NotImplemented
        return self if exponent == 1 else self * self ** (exponent - 1)

    def integrated(self) -> Powers:
        return Powers([(coefficient / (power + 1), power + 1) for coefficient, power in self.terms])

    def by_power(self) -> dict[float, Floats]:
        """Each link's coefficient, for every power that some link has."""
        found: dict[float, Floats] = {}
        for coefficient, powers in self.terms:
            for power in np.unique(powers[coefficient != 0]).tolist():
                found[power] = found.get(power, 0.0) + coefficient * (powers == power)
        return found

    def _terms_of(self, other: Powers | Floats | float) -> list[tuple[Floats, Floats]]:
        zeros = np.zeros(len(self))
        return other.terms if isinstance(other, Powers) else [(zeros + other, zeros)]
