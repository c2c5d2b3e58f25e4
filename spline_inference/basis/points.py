"""Places at which a model is evaluated, and the derivative that is wanted there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.types import Array


@dataclass(frozen=True, eq=False)
class Points:
    """Values of a model's inputs, with the variables to differentiate by.

    An input may be a function of the variables, such as ``log(q)``. `slopes` then holds its
    nonzero derivatives, by input and sorted variables.
    """

    inputs: Mapping[str, Array]
    count: int
    by: tuple[str, ...] = ()
    slopes: Mapping[tuple[str, tuple[str, ...]], Array] = field(default_factory=dict)
    extrapolate: str = "extend"

    @classmethod
    def along(
        cls, key: str, x: Array, derivative: int = 0, extrapolate: str = "extend"
    ) -> "Points":
        return cls({key: x}, x.size, (key,) * derivative, extrapolate=extrapolate)

    def slope(self, key: str, variables: tuple[str, ...]) -> Any:
        """Return a derivative of an input, or None where it is zero throughout."""
        if variables == (key,):
            return 1.0
        return self.slopes.get((key, tuple(sorted(variables))))

    def chain_rule(self, key: str, variables: tuple[str, ...]) -> dict[int, Any]:
        """Return the weight of each derivative of g in the derivative of g(input)."""
        # Faa di Bruno's formula: each partition of the variables into k parts adds the product of
        # the input's derivatives by those parts to the weight of the k-th derivative of g.
        partitions: list[tuple[tuple[str, ...], ...]] = [()]
        for variable in variables:
            grown = [(*parts, (variable,)) for parts in partitions] + [
                (*parts[:place], (*part, variable), *parts[place + 1 :])
                for parts in partitions
                for place, part in enumerate(parts)
            ]
            partitions = [
                parts for parts in grown if all(self.slope(key, p) is not None for p in parts)
            ]
        weights: dict[int, Any] = {}
        for parts in partitions:
            weight = 1.0
            for part in parts:
                weight = weight * self.slope(key, part)
            weights[len(parts)] = weights.get(len(parts), 0.0) + weight
        return weights

    def take(self, rows: slice) -> "Points":
        inputs = {key: values[rows] for key, values in self.inputs.items()}
        slopes = {key: values[rows] for key, values in self.slopes.items()}
        return replace(self, inputs=inputs, slopes=slopes, count=len(range(self.count)[rows]))
