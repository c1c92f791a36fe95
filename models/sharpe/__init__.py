"""Inference for Sharpe ratios: third-order models, and the classical methods beside them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
