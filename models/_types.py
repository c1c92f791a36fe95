"""Type names that the models share."""

from typing import Any

Theta = dict[str, Any]
