"""From a posterior, of any method, to the run folder's results and the summary's figures."""
