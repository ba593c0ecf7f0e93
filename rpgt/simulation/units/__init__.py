"""The simulation of a plant member by member, in plain loops that Numba may compile."""
