"""The command's methods, as the models declare them. A flag goes to the argument of its name."""

import inspect
from typing import Any, NamedTuple

from .. import models

# Arguments that the command fills in by itself, for every method.
_SHARED = {"self", "weights", "missing", "cov_type", "noise", "family", "scale"}
_SHARED |= {"dispersion", "link", "levels"}


class Method(NamedTuple):
    model: Any
    fit: str

    @property
    def building(self) -> list[str]:
        return [name for name in inspect.signature(self.model).parameters if name not in _SHARED]

    @property
    def takes_noise(self) -> bool:
        return "noise" in inspect.signature(self.model).parameters

    @property
    def fitting(self) -> list[str]:
        """The flags that go to its fit method."""
        parameters = inspect.signature(getattr(self.model, self.fit)).parameters
        flags = {name: flag for name, (flag, _) in self.model._renamed_flags.items()}
        return [flags.get(name, name) for name in parameters if name not in _SHARED]

    def arguments(self, flags: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments of its fit method, given the flags by their names."""
        arguments = dict(flags)
        for name, (flag, default) in self.model._renamed_flags.items():
            arguments[name] = arguments.pop(flag, default)
        return arguments

    @property
    def smooths(self) -> bool:
        """Whether the x of ``y ~ x`` becomes a term s(x)."""
        return bool(getattr(self.model, "_takes_smooths", False))


METHODS = {
    name: Method(model, fit)
    for model in (getattr(models, name) for name in models.__all__)
    for name, fit in getattr(model, "_commands", {}).items()
}
