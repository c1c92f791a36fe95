"""A bounded cache that belongs to an object, not to the process."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any


class Recent:
    """The results of the calls that were made last."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, build: Callable[..., Any], *arguments: Hashable) -> Any:
        """``build(*arguments)``, computed only if it is not here."""
        return self.under((build, arguments), partial(build, *arguments))

    def under(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """What is stored under ``key``, which is ``build()`` if nothing is."""
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
            result = self._results[key] = build()
            if len(self._results) > self._size:
                self._results.popitem(last=False)
            return result
