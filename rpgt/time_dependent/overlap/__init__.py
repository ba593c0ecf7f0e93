"""The measures over time where two clocks overlap."""
