"""Standard normal ensembles with as little sampling error as their size allows."""

from typing import NamedTuple

import numpy as np


class Draws(NamedTuple):
    """Standard normal draws that are given, so that samples can be joint with other problems'.

    Attributes:
        prior: (members, M), of the coefficients.
        noise: (members, K), of the errors in sigmas.
    """

    prior: np.ndarray
    noise: np.ndarray

    def first(self, members: int) -> "Draws":
        """So many, about their own mean."""
        return Draws(*(each[:members] - each[:members].mean(axis=0) for each in self))


def standard_ensemble(
    rng: np.random.Generator, members: int, size: int, apart_from: np.ndarray | None = None
) -> np.ndarray:
    """Draw an ensemble (members, size) with exactly zero mean and unit variance.

    The leading columns, as many as there is room for, are also exactly uncorrelated.

    Args:
        apart_from: (members, n), other columns to be uncorrelated with, if there is room for all.
    """
    draws = rng.standard_normal((members, size))
    taken = np.ones((members, 1))
    if apart_from is not None and apart_from.shape[1] + size < members:
        taken = np.hstack([taken, apart_from])
    room = min(size, members - taken.shape[1])
    basis, triangle = np.linalg.qr(np.hstack([taken, draws[:, :room]]))
    draws[:, :room] = (basis * np.sign(triangle.diagonal()))[:, taken.shape[1] :]
    draws -= draws.mean(axis=0)
    draws /= draws.std(axis=0, ddof=1)
    return draws


def refilled(rng: np.random.Generator, members: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Fill the places of failed members with draws from the others' Gaussian.

    Args:
        members: (good members, M).
        good: (all members,) booleans, the rows that those go in.
    """
    mean = members.mean(axis=0)
    mixing = rng.standard_normal((np.count_nonzero(~good), len(members)))
    whole = np.empty((len(good), members.shape[1]))
    whole[good] = members
    whole[~good] = mean + mixing @ (members - mean) / np.sqrt(len(members) - 1)
    return whole
