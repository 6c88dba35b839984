"""Whether a coarser mesh's Jacobian can stand in for the fine mesh's own."""
