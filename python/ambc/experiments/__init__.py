"""Monte Carlo sweeps, figures and benchmarks."""
