"""Where to measure next: the places that may be chosen, and how uncertain the flow is."""
