"""Each test may register what it likes: it is forgotten afterwards."""

import pytest

from tollkit.instances.formats.file_format import FORMATS
from tollkit.models.controls import CONTROLS
from tollkit.models.objectives.measures import OBJECTIVES
from tollkit.models.routings import ROUTINGS
from tollkit.solvers import BACKENDS
from tollkit.solving.method import METHODS


@pytest.fixture(autouse=True)
def forgetting():
    registries = BACKENDS, CONTROLS, FORMATS, METHODS, OBJECTIVES, ROUTINGS
    before = [set(registry) for registry in registries]
    yield
    for registry, names in zip(registries, before, strict=True):
        for name in set(registry) - names:
            del registry[name]
