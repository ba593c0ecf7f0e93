"""The structure of a plant as a decision diagram, and its cut sets."""
