"""Clocks that keep to dates: their common calendar, and those that end at the same instant."""
