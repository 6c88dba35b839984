"""Whether to trust a run: its warnings, and their advice."""
