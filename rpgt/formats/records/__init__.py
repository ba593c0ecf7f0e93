"""A plant's records as people keep them: lives, logs of states, and lists of outages."""
