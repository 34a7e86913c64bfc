"""The flows of a static solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tollkit.core.arrays import Floats, read_only
from tollkit.instances.instance import Instance


@dataclass(frozen=True, eq=False)
class Flows:
    """Link flows by class and destination, in passenger-car equivalents.

    Attributes
    ----------
    by_commodity : (commodities, links)
        Row c is the flow of class ``pairs.commodity_class[c]`` to node
        ``pairs.commodity_destination[c]``, where ``pairs`` is ``instance.pairs``.
    demand : (pairs,)
        The trips made.
    """

    by_commodity: csr_array
    demand: Floats

    @cached_property
    def link(self) -> Floats:
        """The total flow on each link."""
        matrix = self.by_commodity
        return read_only(np.bincount(matrix.indices, matrix.data, matrix.shape[1]), np.float64)

    def by_class(self, instance: Instance) -> Floats:
        """The flows as an array of shape (classes, links)."""
        if len(instance.classes) == 1:
            return self.link[None, :]
        member = instance.pairs.commodity_class == np.arange(len(instance.classes))[:, None]
        return np.asarray(member.astype(np.float64) @ self.by_commodity)

    def _to_arrays(self, prefix: str = "") -> dict[str, NDArray[Any]]:
        matrix = self.by_commodity
        parts = {"flow": matrix.data, "flow_link": matrix.indices, "flow_start": matrix.indptr}
        return {prefix + name: array for name, array in (parts | {"demand": self.demand}).items()}

    @classmethod
    def _from_arrays(
        cls, instance: Instance, arrays: Mapping[str, NDArray[Any]], prefix: str = ""
    ) -> Flows:
        parts = tuple(arrays[prefix + name] for name in ("flow", "flow_link", "flow_start"))
        matrix = csr_array(parts, shape=(instance.pairs.n_commodities, instance.network.n_links))
        matrix.check_format()
        return cls(matrix, arrays[prefix + "demand"].reshape(len(instance.pairs)))
