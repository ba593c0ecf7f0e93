"""Large sparse chains: compiled elimination where fill is low, iteration where it is high."""
