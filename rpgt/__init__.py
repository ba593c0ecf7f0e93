"""Reliability of repairable systems by the Regenerative Point Graphical Technique.

Draw the transition diagram as a networkx digraph, or `load` it from a file, and `solve` it.
The public names are listed in `__init__.pyi`. Each is imported on first use, so that a small job
starts quickly.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# `from rpgt import *` must work without Hypothesis.
__all__ = [name for name in _names if name != "testing"]


def __dir__() -> list[str]:
    return [*__all__, "testing", "__version__"]
