"""The measures over time."""
