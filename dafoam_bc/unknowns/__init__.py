"""What is inferred, and its prior on a case."""
