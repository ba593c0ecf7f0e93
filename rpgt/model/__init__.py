"""What the user describes: the system, its checks and measures, and generated diagrams."""
