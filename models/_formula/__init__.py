"""Regressions from a formula and a table. They load pandas, so only when a formula is used."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
