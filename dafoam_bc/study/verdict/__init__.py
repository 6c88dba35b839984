"""Whether to trust a run: its warnings and their advice, and how it predicts unseen data."""
