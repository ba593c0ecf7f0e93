"""The derivation and the report."""
