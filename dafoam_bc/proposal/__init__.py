"""The study that `init` proposes for a case."""
