"""A small memory of recent results."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """The values of the last few keys that were asked for. A pickled copy starts empty."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, Value] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._size,)

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        value = self._values.pop(key, None)
        self._values[key] = value = compute() if value is None else value
        for old in list(self._values)[: -self._size]:
            self._values.pop(old, None)
        return value
