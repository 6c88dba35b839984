"""The stress on a wall, and the bubbles that it shows."""
