"""Made-up linear cases on a line, and their joint prior as one dense matrix."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

from dafoam_bc.transfer.family import Family
from dafoam_bc.transfer.portrait import Fields, Portrait
from dafoam_bc.transfer.sensitivities import Sensitivities
from dafoam_bc.unknowns.transfer.features import SHARED
from dafoam_bc.unknowns.transfer.states import BINS
from tests.unknowns.transfer.made_up import made_up_source

CELLS, BY_STATE = 24, 4
"""Only so many of the coefficients by state have an effect."""
NAMES = ("nut", "common", "inflow", "discrepancy")


def portrait(width, angle=0.0, skew=0.0):
    """Nodes of `width` cells, a flow that is turned by `angle`, and states that are `skew`ed."""
    nodes = CELLS // width
    ends = np.cumsum([nodes, 1, 1, 2 * nodes]).tolist()
    states = 1 + skew * np.linspace(-1, 1, np.prod(BINS)).reshape(BINS)
    shares = dict(zip(NAMES, zip([0, *ends], ends, strict=False), strict=True))
    return Portrait(
        states=states / states.sum(),
        centres=np.outer(np.arange(CELLS), [1.0, 0, 0]),
        reaches=np.full(CELLS, 0.7),
        volumes=np.ones(CELLS),
        stream=np.tile([np.cos(angle), np.sin(angle), 0], (CELLS, 1)),
        shares=shares,
        sigmas={"nut": 0.5, "common": 0.25, "discrepancy": 0.1},
        is_free=False,
        numbers={"common": nodes},
        fields={"nut": Fields(0, 1, nodes), "discrepancy": Fields(nodes + 2, 2, nodes)},
        nodes=dict.fromkeys(("nut", "discrepancy"), np.arange(CELLS) // width),
    )


def joint_prior(portraits, sharing):
    """The covariance of each case's own coefficients and then its first c, case after case."""

    def block(ours, theirs):
        cosines = (
            np.sqrt(ours.states * theirs.states).sum(),
            ours.stream[0] @ theirs.stream[0],
        )
        by_states = np.exp((cosines[0] - 1) / sharing.state_range)
        state = by_states / (1 + sharing.state_scatter**2)
        number = by_states / (1 + sharing.number_scatter**2)
        place = np.exp((cosines[1] - 1) / sharing.position_range)
        place /= 1 + sharing.position_scatter**2
        if ours is theirs:
            state = number = place = 1
        one, two = (np.eye(each.fields["nut"].nodes)[each.nodes["nut"]] for each in (ours, theirs))
        overlaps = (one / np.linalg.norm(one, axis=0)).T @ (two / np.linalg.norm(two, axis=0))
        parts = [
            sharing.own_size**2 * place * overlaps,
            [[sharing.own_size**2 * number]],
            [[ours is theirs]],
            np.kron(np.eye(2), place * overlaps),
            sharing.state_variance * state * np.eye(BY_STATE),
        ]
        return block_diag(*parts)

    return np.block([[block(ours, theirs) for theirs in portraits] for ours in portraits])


def measured(portraits, values, sharing, folder, seed=0):
    """A family of the first cases, with so many `values` each, of a truth from the joint prior."""
    rng = np.random.default_rng(seed)
    prior = joint_prior(portraits, sharing)
    truth = rng.multivariate_normal(np.zeros(len(prior)), prior, method="eigh")
    ends = np.cumsum([each.modes + BY_STATE for each in portraits])
    columns = list(map(slice, [0, *ends], ends))
    rows, sources, files = [], [], {}
    for number, count in enumerate(values):
        own = portraits[number]
        J = np.zeros((count, len(prior)))
        J[:, columns[number]] = 2 * rng.standard_normal((count, own.modes + BY_STATE))
        rows.append(np.column_stack([J, J @ truth + rng.standard_normal(count)]))
        effects = J[:, columns[number]]
        files[str(number)] = folder / f"{number}.npz"
        Sensitivities(
            identity=str(number),
            portrait=own,
            factors=dict.fromkeys(NAMES, 1.0),
            gap=rows[-1][:, -1],
            own=effects[:, : own.modes],
            by_state=np.pad(effects[:, own.modes :], ((0, 0), (0, SHARED - BY_STATE))),
            turn=np.eye(count),
            beyond=0.0,
        ).write(files[str(number)])
        sources.append(made_up_source(identity=str(number), values=count, states=own.states))
    return SimpleNamespace(
        family=Family(sources, files),
        portraits=portraits,
        columns=columns,
        J=[each[:, :-1] for each in rows],
        d=[each[:, -1] for each in rows],
    )
