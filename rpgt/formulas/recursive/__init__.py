"""The recursive route: renewal relations, their solution by transforms, and its limits."""
