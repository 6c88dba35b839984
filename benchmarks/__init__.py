"""The figures in docs/results.md. `make benchmark` runs them all."""
