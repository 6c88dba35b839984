"""The figures in docs/. `make benchmark`, `make examples` and `make paper` each run some."""
