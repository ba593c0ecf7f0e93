"""The graphical technique: circuits, paths, base state and factors, a file each."""
