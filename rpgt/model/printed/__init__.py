"""The notation of the papers, rewritten in the model's own keys before those are read."""
