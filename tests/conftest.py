import os

# Before NumPy loads: test workers and MPI ranks already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Some tests start more ranks than there are cores, which Open MPI refuses unless told.
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
# It also refuses root, which is the usual user in a container.
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from reliability_fem.fields import numerical
from tests.economies import compile_forms_quickly, list_entry_points_once, remembering

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")
# Hypothesis also draws on the literals of whichever of our modules are loaded. Its examples would
# then depend on which tests a worker ran before, and it has no setting to stop that.
providers._get_local_constants = lambda: providers._local_constants


def pytest_configure(config):
    list_entry_points_once()
    # `make verify` assembles on large meshes. Workers inherit the setting.
    if config.option.markexpr != "verify" and not hasattr(config, "workerinput"):
        folder = config.rootpath / "build" / "test_config"
        folder.mkdir(parents=True, exist_ok=True)
        compile_forms_quickly(folder)


@pytest.fixture(autouse=True)
def shared_expansions(request, monkeypatch):
    """Many tests build the same field. Those of the fields themselves get a new expansion."""
    if "fields" not in request.path.relative_to(request.config.rootpath).parts:
        monkeypatch.setattr(
            numerical, "NumericalExpansion", remembering(numerical.NumericalExpansion)
        )
