"""Two overlapping clocks over time, where one of them is a fixed delay: a test or an overhaul."""
