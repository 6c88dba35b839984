"""Solves that test a run's set-up before its first step."""
