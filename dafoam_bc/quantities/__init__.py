"""The numbers that an engineer wants of a flow: forces, bubbles, pressure drops, flow rates."""
