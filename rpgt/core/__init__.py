"""What every part needs: errors, limits, progress, and results as plain tables."""
