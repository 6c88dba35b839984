"""What `init` proposes, scored on every real flow beside a rival with no physics."""
