from tests.observations.ducts import duct, in_duct  # noqa: F401
