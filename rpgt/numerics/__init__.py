"""Numbers with no notion of a system: expressions, quadrature, matrix exponentials, reduction."""
