"""Models that are too large to draw: generated from rules, or given as a matrix."""
