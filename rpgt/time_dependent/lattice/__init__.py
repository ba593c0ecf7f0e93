"""Two overlapping clocks on a lattice of time and ages."""
