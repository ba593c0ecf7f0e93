"""Pictures: the diagram, plots, and the inspector."""
