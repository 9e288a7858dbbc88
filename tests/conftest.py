import gc
import os

# Tests already run side by side, so threads inside BLAS would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import HealthCheck, settings

# As in the command: Beam makes many objects and little garbage.
gc.set_threshold(200_000, 20, 20)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

pytest_plugins = ["tests.command_line", "tests.quick_beam"]
