"""The sections of the paper that need numbers."""
