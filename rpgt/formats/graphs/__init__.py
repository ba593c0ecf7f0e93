"""Diagrams drawn in other tools: GraphML, GML and DOT."""
