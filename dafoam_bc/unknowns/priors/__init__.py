"""Building the two kinds of prior on a case: the paper's modes, and the local one."""
