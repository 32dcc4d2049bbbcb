import os

from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")

# Seeded, and with no deadline: the first example of a test may have to compile.
_SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.register_profile("quick", _SEEDED, max_examples=40)
settings.register_profile("thorough", _SEEDED, max_examples=600)
settings.load_profile("quick")
