"""A correction that depends on the local state of the flow, and so can pass between cases."""
