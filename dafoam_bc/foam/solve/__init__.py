"""A solve of the stock solver with `nut` frozen."""
