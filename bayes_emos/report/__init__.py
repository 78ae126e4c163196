"""Figures, and the pages that gather them."""

import lazy_loader

# The figures need Matplotlib, which a fit or a forecast in the terminal should not wait for.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["figures"])
