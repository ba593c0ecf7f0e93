"""Failures too rare to wait for: they are forced, and weighed by their hazard."""
