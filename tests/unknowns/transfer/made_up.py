import numpy as np

from dafoam_bc.transfer.family import Family
from dafoam_bc.transfer.given import Given
from dafoam_bc.transfer.portrait import Portrait
from dafoam_bc.unknowns.transfer.features import SHARED
from dafoam_bc.unknowns.transfer.source import Source
from dafoam_bc.unknowns.transfer.states import BINS


def made_up_source(**changes):
    rng = np.random.default_rng(0)
    usual = {
        "name": "tunnel",
        "identity": "abc",
        "model": "kEpsilon",
        "dimensions": 2,
        "values": 3,
        "peculiar": 0.2,
        "mesh_error": None,
        "warnings": [],
        "likelihood": rng.standard_normal((3, SHARED + 1)),
        "residuals": rng.standard_normal((3, SHARED + 1)),
        "states": np.full(BINS, 1 / np.prod(BINS)),
    }
    return Source(**usual | changes)


def pooled_from(sources):
    """What they say of the next case, by state alone."""
    family, one = Family(sources), np.ones(1)
    cell = {"centres": np.zeros((1, 3)), "reaches": one, "volumes": one, "stream": np.ones((1, 3))}
    return Given(family, family.place(Portrait(states=sources[0].states, **cell))).pooled
