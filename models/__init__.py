"""Models for tangent, each a short file on its public interface."""

import lazy_loader

# Names load on first use, so that `tangent-sharpe --help` need not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
