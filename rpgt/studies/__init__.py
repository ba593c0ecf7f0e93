"""Questions built on the engine: sweeps, time, sensitivity, decisions, audit."""
