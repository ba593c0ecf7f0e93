"""Questions built on the solvers: sweeps, sensitivity, decisions, audit, cross-validation."""
