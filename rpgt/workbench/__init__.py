"""The page of `rpgt open`, on which a model is typed, seen and turned into a paper."""
