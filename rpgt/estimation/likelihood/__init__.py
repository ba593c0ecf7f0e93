"""Maximum likelihood, for one set of records or for thousands of resamples at once."""
