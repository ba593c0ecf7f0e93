"""The laws of durations, and their text."""

# They tell `law.as_law` how to read a law's text and a SciPy distribution.
from rpgt.laws import law_text, scipy_law

__all__ = ["law_text", "scipy_law"]
