"""The measures over time under one general clock at a time."""
