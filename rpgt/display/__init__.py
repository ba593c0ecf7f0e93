"""Text, HTML, LaTeX, drawings and reports.

Results reach the names of `__init__.pyi` through `core.results.display`. Each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
