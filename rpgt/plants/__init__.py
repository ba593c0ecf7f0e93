"""Plants: from units, spares and crews to the transition diagram."""
