"""Measurement files, and the sparse operator from fields to probes."""
