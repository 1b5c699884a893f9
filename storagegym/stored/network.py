"""A trained policy as plain arrays."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from storagegym._util.arrays import Floats, Floats32

Activation = Literal["tanh", "relu", "softsign"]
Output = Literal["clip", "tanh", "argmax", "linear"]
NORMAL_LIMIT = 10.0  # as in SB3's VecNormalize
ACTIVATIONS: dict[str, Any] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
    "softsign": lambda values: values / (1 + np.abs(values)),
}


@dataclass(frozen=True, eq=False)
class Network:
    """A trained policy, as the arrays of a small neural network. A `Learner` gives one.

    Attributes:
        mean: The mean of each observed number in training.
        deviation: Its standard deviation. The network sees the observation standardised with these two.
        layers: For each layer, the weights as `[inputs, outputs]`, and the biases.
        activation: That of the hidden layers: `"tanh"`, `"relu"` or `"softsign"`.
        output: How the last layer becomes the action: `"clip"`, `"tanh"`, `"linear"`, or `"argmax"` for
            a choice.
        direct: Weights from the inputs straight to the outputs, or None.

    Example:
        >>> from storagegym.building import Network
        >>> layer = np.full((2, 1), 0.25, np.float32), np.zeros(1, np.float32)
        >>> Network(np.zeros(2), np.ones(2), [layer], "tanh", "clip")(np.ones((1, 2), np.float32)).tolist()
        [[0.5]]
    """

    mean: Floats
    deviation: Floats
    layers: list[tuple[Floats32, Floats32]]
    activation: Activation
    output: Output
    direct: Floats32 | None = None

    @property
    def sizes(self) -> int:
        return len(self.mean)

    def __call__(self, observations: Floats32) -> Any:
        inputs = values = ((observations - self.mean) / self.deviation).clip(-NORMAL_LIMIT, NORMAL_LIMIT)
        for weights, biases in self.layers[:-1]:
            values = values @ weights + biases
            values = ACTIVATIONS[self.activation](values)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        if self.direct is not None:
            values += inputs @ self.direct
        if self.output == "argmax":
            return values.argmax(axis=-1)
        if self.output == "linear":
            return values.astype(np.float32, copy=False)
        return (np.tanh(values) if self.output == "tanh" else values.clip(-1, 1)).astype(np.float32)

    def arrays(self) -> dict[str, Any]:
        """List its arrays by name."""
        arrays: dict[str, Any] = {"mean": self.mean, "deviation": self.deviation}
        for number, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{number}": weights, f"biases_{number}": biases}
        return arrays if self.direct is None else arrays | {"direct": self.direct}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], activation: Activation, output: Output) -> "Network":
        """Make a network from what `arrays` gave, or raise KeyError or ValueError."""
        layers = [
            (arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(max(len(arrays) // 2 - 1, 1))
        ]
        if not all(np.isfinite(array).all() for array in arrays.values()) or (arrays["deviation"] <= 0).any():
            raise ValueError("it holds numbers that are not finite")
        network = cls(arrays["mean"], arrays["deviation"], layers, activation, output, arrays.get("direct"))
        network(np.zeros((2, len(network.mean)), np.float32))  # raises unless the shapes fit together
        return network


@dataclass(frozen=True, eq=False)
class TeamNetwork:
    """A `Network` for each group of a team, which all agents of that group share."""

    groups: dict[str, Network]

    @property
    def activation(self) -> Activation:
        return next(iter(self.groups.values())).activation

    @property
    def output(self) -> Output:
        return next(iter(self.groups.values())).output

    @property
    def sizes(self) -> dict[str, int]:
        return {name: network.sizes for name, network in self.groups.items()}

    def __call__(self, observations: dict[str, Floats32]) -> dict[str, Any]:
        return {name: self.groups[name](seen) for name, seen in observations.items()}

    def arrays(self) -> dict[str, Any]:
        return prefixed({name: network.arrays() for name, network in self.groups.items()})


def prefixed(parts: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Join the arrays of several parts, under names that begin with their part's."""
    return {f"{part}/{name}": array for part, arrays in parts.items() for name, array in arrays.items()}


def part_of(arrays: dict[str, Any], part: str) -> dict[str, Any]:
    """Take one part's arrays out of what `prefixed` gave."""
    return {name.removeprefix(f"{part}/"): one for name, one in arrays.items() if name.startswith(f"{part}/")}


def network_from(arrays: dict[str, Any], activation: Activation, output: Output) -> Network | TeamNetwork:
    """Make a network of either kind from its `arrays`, or raise KeyError or ValueError."""
    groups = dict.fromkeys(name.rpartition("/")[0] for name in arrays)
    if not groups or "" in groups:
        return Network.from_arrays(arrays, activation, output)
    return TeamNetwork(
        {name: Network.from_arrays(part_of(arrays, name), activation, output) for name in groups}
    )
