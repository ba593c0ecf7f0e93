"""The kernel where general clocks overlap with different starts. Start at `refinement.py`."""
