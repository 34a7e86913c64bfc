"""A design space as a box of real numbers, which is what evolutionary operators work on."""

from __future__ import annotations

import numpy as np

from tollkit.core.arrays import Floats
from tollkit.models.space import DesignSpace


class RandomKeys:
    """Designs as keys from 0 to 1 (Buriol et al., sections 4.1 and 4.2).

    The first key of a variable gives its value: evenly over its range, or over its steps. Where K
    booths are chosen, a second key gives its priority, and the K highest get a booth.
    """

    def __init__(self, space: DesignSpace) -> None:
        self.space = space
        self.size = len(space) * (2 if space.selects else 1)
        #: The change in each key that moves its variable by one step; 0 for a continuous one.
        grain = space.stepped / (space.last_step + 1)
        self.grain = np.append(grain, np.zeros(self.size - len(space)))

    def decode(self, keys: Floats) -> Floats:
        """One design for each row of `keys`."""
        space, count = self.space, len(self.space)
        share = np.clip(keys[:, :count], 0, 1)
        steps = np.maximum(np.ceil(share * (space.last_step + 1)) - 1, 0)
        rise = np.where(space.stepped, steps * space.step, share * (space.upper - space.lower))
        designs = space.snap(space.lower + rise)
        if space.selects:
            unused = np.argsort(-keys[:, count:], axis=1, kind="stable")[:, space.booths :]
            np.put_along_axis(designs, unused, 0.0, axis=1)
        return designs

    def encode(self, design: Floats, like: Floats | None = None) -> Floats:
        """Keys that decode to `design`, and that are otherwise `like` the ones given."""
        space, count = self.space, len(self.space)
        keys = np.full(self.size, 0.5) if like is None else like.copy()
        width = np.where(
            space.stepped, (space.last_step + 1) * space.step, space.upper - space.lower
        )
        share = np.clip(
            (design - space.lower + space.step / 2) / np.where(width > 0, width, 1.0), 0, 1
        )
        if not space.selects:
            return np.asarray(share)
        # Booths in use get the highest priorities. Those to spare go to variables that can be 0.
        can_be_zero = space.snap(np.zeros(count)) == 0
        order = np.lexsort((-keys[count:], ~can_be_zero, design == 0))
        priorities = np.sort(keys[count:])[::-1] if like is not None else np.linspace(1, 0, count)
        keys[count + order] = priorities
        keys[order[: space.booths]] = share[order[: space.booths]]
        return keys
