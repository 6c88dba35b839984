"""A user's case: copying it, checking it, and reading its fields and conditions."""
