"""A cached property that keeps no thread waiting."""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # type checkers know this one by its name
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11's own has one lock for all instances, so two threads cannot work on two images."""

        def __get__(self, instance: Any, _owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = vars(instance)[self.attrname] = self.func(instance)
            return value
