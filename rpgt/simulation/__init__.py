"""The measures by simulation, which shares nothing with the kernel."""
