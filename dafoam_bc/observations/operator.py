"""The sparse operator from a flow to what the probes would read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dafoam_bc.mesh.flow import Flow
from dafoam_bc.observations.bubbles import Crossing, bubble_end
from dafoam_bc.observations.channels import UNCHANGED, Channels, Conditions
from dafoam_bc.observations.expressions import Expression

_NUMBERS = ("turning", "coefficients", "scalar", "intensities")
_ARRAYS = ("channel", "is_norm", "bubbles", "positions", "directions", *_NUMBERS)
K_IN_SPEED = 1.5
"""The mean speed is about sqrt(|U|^2 + 1.5 k). In isotropic Gaussian turbulence that factor runs
from 1.70 at rest to 4/3 in a strong flow."""


class _Norms(NamedTuple):
    """The values (n,) that are made of norms, and their derivatives (n, 3) and (n,)."""

    values: np.ndarray
    by_vector: np.ndarray
    by_k: np.ndarray


@dataclass(frozen=True)
class Addend:
    """A smooth function of the values of `inputs`, which is added to another operator's.

    Attributes:
        rows, weights: (outputs,), the value that each output is added to, and the factor on it.
    """

    expression: Expression
    inputs: "Operator"
    rows: np.ndarray
    weights: np.ndarray

    def spread(self, count: int) -> sparse.csr_array:
        """Shape (count, outputs): from its outputs to so many values."""
        places = self.rows, np.arange(len(self.rows))
        return sparse.csr_array((self.weights, places), (count, len(self.rows)))

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"rows": self.rows, "weights": self.weights}
        return own | self.expression.arrays() | _inside("inputs", self.inputs.arrays())

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Addend":
        inputs = Operator.from_arrays(_taken_from("inputs", arrays))
        return cls(Expression.from_arrays(arrays), inputs, arrays["rows"], arrays["weights"])


@dataclass(frozen=True)
class Operator:
    """Makes values of `channels`, under a member's `conditions`.

    A value is one channel, the norm of three, the component of three along a direction that turns
    with the inflow, or an end of the bubble that a row of them shows. Any other
    smooth function of such values is one of the `addends`.

    Attributes:
        channel: (values,), each value's channel, or its first.
        is_norm: (values,) booleans.
        bubbles: (n, 3), for each end of a bubble: its value's number, its count of channels, and
            which end it is.
        positions: those of all the bubbles' channels, in that order.
        turning, directions: the numbers (n,) of the components, and their directions (n, 3).
        coefficients: the numbers of the values that are over the square of the inflow's speed.
        scalar: those of the norms that are mean speeds. A fourth channel has their k.
        intensities: those of the norms that sqrt(2k/3) is divided by. They have one too.
    """

    channels: Channels
    channel: np.ndarray
    is_norm: np.ndarray
    bubbles: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    positions: np.ndarray = field(default_factory=lambda: np.empty(0))
    turning: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    directions: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    scalar: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    intensities: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    addends: tuple[Addend, ...] = ()
    conditions: Conditions = UNCHANGED

    @classmethod
    def of_channels(cls, channels: Channels) -> "Operator":
        """The one whose values are the channels themselves."""
        return cls(channels, np.arange(len(channels)), np.zeros(len(channels), bool))

    @classmethod
    def of_expression(cls, expression: Expression, inputs: "Operator") -> "Operator":
        """The one whose only value is a function of another's values."""
        zero = Channels.of(sparse.csr_array((1, inputs.channels.matrix.shape[1])))
        addend = Addend(expression, inputs, np.zeros(1, int), np.ones(1))
        return replace(cls.of_channels(zero), addends=(addend,))

    @property
    def reads_k(self) -> bool:
        """Whether any value depends on k."""
        return bool(self.channels.turbulent.any()) or any(e.inputs.reads_k for e in self.addends)

    def under(self, conditions: Conditions) -> "Operator":
        """The same, for the flows of a member with these conditions."""
        return replace(self, conditions=conditions)

    def __call__(self, flow: Flow, absent: float | None = None) -> np.ndarray:
        """What the probes would read in `flow`, (values,).

        A bubble's end that does not exist is given as `absent`, if that is a number or NaN.
        """
        channels = self.channels(flow, self.conditions)
        values = channels[self.channel]
        values[self.is_norm] = self._norms(channels).values
        values[self.turning] = np.sum(channels[self._triples(self.turning)] * self._turned, axis=1)
        for row, _, found in self._crossings(channels):
            values[row] = found.position if found.exists or absent is None else absent
        values[self.coefficients] /= self.conditions.speed**2
        for each in self.addends:
            outputs = each.expression(each.inputs.under(self.conditions)(flow, absent))
            np.add.at(values, each.rows, each.weights * outputs)
        return values

    def jacobian(self, flow: Flow) -> sparse.csr_array:
        """The derivatives (values, 4 cells) of those readings by `flow.in_cells`."""
        by_channel = self._by_channel(self.channels(flow, self.conditions))
        found = by_channel @ self.channels.jacobian(self.conditions)
        for by_input, inputs in self._by_inputs(flow):
            found = found + by_input @ inputs.jacobian(flow)
        return found

    def condition_jacobians(self, flow: Flow) -> dict[str, sparse.csr_array]:
        """Their derivatives (values, n) by each of the `conditions`, flattened."""
        channels = self.channels(flow, self.conditions)
        by_channel = self._by_channel(channels)
        of_channels = self.channels.condition_jacobians(flow, self.conditions)
        found = {name: by_channel @ each for name, each in of_channels.items()}

        speed = self.conditions.speed
        by_speed = np.zeros((len(self.channel), 1))
        by_speed[self.coefficients, 0] = -2 * self(flow)[self.coefficients] / speed
        # A component c . R d has the gradient c d' by R.
        by_turn = np.zeros((len(self.channel), 3, 3))
        vectors = channels[self._triples(self.turning)]
        by_turn[self.turning] = np.einsum("ni,nj->nij", vectors, self.directions)
        by_turn[self.coefficients] /= speed**2
        found["speed"] = sparse.csr_array(by_speed)
        found["turn"] = sparse.csr_array(by_turn.reshape(-1, 9))
        for by_input, inputs in self._by_inputs(flow):
            for name, each in inputs.condition_jacobians(flow).items():
                found[name] = found[name] + by_input @ each
        return found

    def _by_inputs(self, flow: Flow) -> Iterator[tuple[sparse.csr_array, "Operator"]]:
        """For each addend: the derivatives (values, inputs), and the operator of those inputs."""
        for each in self.addends:
            inputs = each.inputs.under(self.conditions)
            yield each.spread(len(self.channel)) @ each.expression.jacobian(inputs(flow)), inputs

    def _by_channel(self, channels: np.ndarray) -> sparse.csr_array:
        """The values' derivatives (values, channels), where the channels read as given."""
        plain = np.setdiff1d(np.flatnonzero(~self.is_norm), [*self.bubbles[:, 0], *self.turning])
        norms = self._norms(channels)
        with_k = self._with_k
        parts = [
            (plain, self.channel[plain], np.ones(len(plain))),
            (
                np.repeat(np.flatnonzero(self.is_norm), 3),
                self._triples(self.is_norm).ravel(),
                norms.by_vector.ravel(),
            ),
            (with_k, self.channel[with_k] + 3, norms.by_k[np.cumsum(self.is_norm)[with_k] - 1]),
            (np.repeat(self.turning, 3), self._triples(self.turning).ravel(), self._turned.ravel()),
        ]
        for row, own, found in self._crossings(channels):
            parts.append((np.full(len(own), row), own, found.slopes))
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        weights[np.isin(rows, self.coefficients)] /= self.conditions.speed**2
        return sparse.csr_array((weights, (rows, columns)), (len(self.channel), len(channels)))

    def _norms(self, channels: np.ndarray) -> _Norms:
        rows = np.flatnonzero(self.is_norm)
        vectors = channels[self._triples(rows)]
        k = np.zeros(len(rows))
        has_k = np.isin(rows, self._with_k)
        k[has_k] = np.maximum(channels[self.channel[rows[has_k]] + 3], 0)
        shares = K_IN_SPEED * np.isin(rows, self.scalar) * (k > 0)

        # s = sqrt(|c|^2 + share k) has the gradients c / s and share / 2s.
        speeds = np.sqrt(np.sum(vectors**2, axis=1) + shares * k)
        inverse = np.divide(1, speeds, out=np.zeros(len(rows)), where=speeds > 0)
        by_vector = vectors * inverse[:, None]
        by_k = shares * inverse / 2

        # I = sqrt(2k/3) / s has dI / I = dk / 2k - ds / s.
        own = np.isin(rows, self.intensities)
        values = np.where(own, np.sqrt(2 * k / 3) * inverse, speeds)
        by_speed = np.where(own, -values * inverse, 1)
        directly = np.divide(values, 2 * k, out=np.zeros(len(rows)), where=own & (k > 0))
        return _Norms(values, by_speed[:, None] * by_vector, by_speed * by_k + directly)

    @property
    def _with_k(self) -> np.ndarray:
        return np.union1d(self.scalar, self.intensities)

    def averaged(self, groups: np.ndarray, weights: np.ndarray) -> "Operator":
        """Give weighted sums of the probes' values. A norm becomes that of the summed vectors.

        Args:
            groups: (values,), the sum that each goes into, numbered from 0. Each is of one kind.
            weights: (values,).
        """
        is_norm = np.bincount(groups, self.is_norm) > 0
        widths = np.where(is_norm, 3, 1)
        widths[groups[self._with_k]] = 4
        first = np.cumsum(widths) - widths
        value, part = np.nonzero(np.arange(4) < widths[groups, None])
        places = first[groups[value]] + part, self.channel[value] + part
        mixing = sparse.csr_array((weights[value], places), (widths.sum(), len(self.channels)))
        return Operator(
            self.channels.mixed(mixing),
            first,
            is_norm,
            scalar=np.unique(groups[self.scalar]),
            intensities=np.unique(groups[self.intensities]),
            addends=tuple(
                replace(each, rows=groups[each.rows], weights=each.weights * weights[each.rows])
                for each in self.addends
            ),
        )

    @property
    def _turned(self) -> np.ndarray:
        return self.directions @ self.conditions.turn.T

    def _triples(self, values: np.ndarray) -> np.ndarray:
        return self.channel[values, None] + np.arange(3)

    def _crossings(self, channels: np.ndarray) -> Iterator[tuple[int, np.ndarray, Crossing]]:
        """For each end of a bubble: its value's number, its channels' numbers, and where it is."""
        positions = np.split(self.positions, np.cumsum(self.bubbles[:, 1]))
        for (row, count, end), places in zip(self.bubbles, positions, strict=False):
            own = self.channel[row] + np.arange(count)
            yield row, own, bubble_end(channels[own], places, end)

    @classmethod
    def joined(cls, parts: Sequence["Operator"]) -> "Operator":
        """One that gives the values of all these, in turn."""
        shifted = []
        addends = []
        channels = 0
        values = 0
        for part in parts:
            numbers = {name: getattr(part, name) + values for name in _NUMBERS}
            shifted.append(
                replace(
                    part,
                    channel=part.channel + channels,
                    bubbles=part.bubbles + (values, 0, 0),
                    **numbers,
                )
            )
            addends += [replace(each, rows=each.rows + values) for each in part.addends]
            channels += len(part.channels)
            values += len(part.channel)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in shifted]) for name in _ARRAYS
        }
        return cls(
            Channels.joined([part.channels for part in parts]), addends=tuple(addends), **arrays
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """The operator as plain arrays, for `from_arrays`. The conditions are left out."""
        found = self.channels.arrays() | {name: getattr(self, name) for name in _ARRAYS}
        for number, each in enumerate(self.addends):
            found |= _inside(f"addend{number}", each.arrays())
        return found

    @classmethod
    def of_rows(cls, rows: sparse.csr_array) -> "Operator":
        """The one whose values are these `rows` times `Flow.in_cells`."""
        count = rows.shape[0]
        return cls(Channels.of(rows), np.arange(count), np.zeros(count, bool))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Operator":
        own: dict[str, Any] = {name: arrays[name] for name in _ARRAYS if name in arrays}
        addends: list[Addend] = []
        while part := _taken_from(f"addend{len(addends)}", arrays):
            addends.append(Addend.from_arrays(part))
        return cls(Channels.from_arrays(arrays), addends=tuple(addends), **own)


def _inside(part: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{part}.{name}": each for name, each in arrays.items()}


def _taken_from(part: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    start = f"{part}."
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}
