"""From records to fitted laws and parameters, and from those to measures with intervals."""
