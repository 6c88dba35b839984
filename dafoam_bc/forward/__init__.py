"""The forward model: coefficients in, stock `simpleFoam` on the workers, probe values out."""
