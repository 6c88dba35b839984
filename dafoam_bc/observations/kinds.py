"""The kinds of quantity that can be measured."""

VELOCITY = ("Ux", "Uy", "Uz", "Umag")
SHEAR = ("tau_x", "tau_y", "tau_z", "tau")
"""The fluid's stress on a wall, over density. As for velocity: three components, then the size."""
PRESSURES = ("p", "p_wall")
MAGNITUDES = (VELOCITY[3], SHEAR[3])
ON_WALLS = ("p_wall", *SHEAR)
KINDS = (*VELOCITY, *PRESSURES, *SHEAR)
