"""The figures of the flow itself: on cuts, along lines, along walls, and on bodies in 3-D."""
