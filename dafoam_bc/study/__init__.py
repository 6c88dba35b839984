"""Settings, the run folder, and the loop that joins the other layers."""
