"""The kinds of quantity that can be measured."""

VELOCITY = ("Ux", "Uy", "Uz", "Umag")
SHEAR = ("tau_x", "tau_y", "tau_z", "tau")
"""The fluid's stress on a wall, over density. As for velocity: three components, then the size."""
STATIC_PRESSURES = ("p", "p_wall")
TOTAL_PRESSURE = "p_total"
"""The static pressure in the fluid, plus half the square of the mean velocity."""
PRESSURES = (*STATIC_PRESSURES, TOTAL_PRESSURE)
FAMILIES = {"velocity": VELOCITY, "pressure": PRESSURES, "shear": SHEAR}
"""One instrument measures all the kinds of a family, so they have one gain."""
TURBULENCE = ("k", "TI")
"""The turbulent kinetic energy, and the intensity: sqrt(2k/3) over the speed at that point."""
MAGNITUDES = (VELOCITY[3], SHEAR[3])
ON_WALLS = ("p_wall", *SHEAR)
KINDS = (*VELOCITY, *PRESSURES, *SHEAR, *TURBULENCE)
NEVER_NEGATIVE = (*MAGNITUDES, *TURBULENCE)
UNITS = dict.fromkeys(KINDS, "m2/s2") | dict.fromkeys(VELOCITY, "m/s") | {"TI": ""}
VECTOR, SCALAR = "vector", "scalar"
"""What an instrument averages over time before it gives a speed: the velocity, or its size."""
