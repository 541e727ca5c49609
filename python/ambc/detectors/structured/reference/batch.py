"""Work on a whole batch of slots, although each slot takes its own path through the algorithm."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np

_Self = TypeVar("_Self", bound="PerSlot")


class PerSlot:
    """An object whose arrays all lead with the axis of slots, but for those named in ``shared``."""

    shared: ClassVar[tuple[str, ...]] = ()

    def on(self, chosen: np.ndarray, step: Callable[..., object], *arguments: Any) -> None:
        """Take a step, which is a method of this object, on only the chosen slots."""
        if np.all(chosen):
            step(*arguments)
        elif np.any(chosen):
            part = self._part(chosen)
            getattr(part, step.__name__)(*arguments)
            self._merge(part, chosen)

    def _part(self: _Self, chosen: np.ndarray) -> _Self:
        part = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, PerSlot):
                setattr(part, name, value._part(chosen))
            elif isinstance(value, np.ndarray) and name not in self.shared:
                setattr(part, name, value[chosen])
        return part

    def _merge(self: _Self, part: _Self, chosen: np.ndarray) -> None:
        for name, value in vars(part).items():
            if isinstance(value, PerSlot):
                getattr(self, name)._merge(value, chosen)
            elif isinstance(value, np.ndarray) and name not in self.shared:
                whole = np.full((len(chosen), *value.shape[1:]), getattr(self, name, 0), value.dtype)
                whole[chosen] = value
                setattr(self, name, whole)
