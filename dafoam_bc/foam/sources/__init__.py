"""A case's MRF zones, fvOptions, fvModels and fvConstraints."""
