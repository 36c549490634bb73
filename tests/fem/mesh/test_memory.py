import pytest

from reliability_fem.fem.mesh.memory import cgroup_limits
from tests.support import run_python

SCRIPT = """
import resource
import reliability_fem as rf
from reliability_fem.fem.coefficients.discrete import DiscreteField

def attempt(make):
    try:
        make()
    except rf.InputError as error:
        print(error)

meshes = rf.fem.mesh_hierarchy("interval", divisions=66_000)
field = rf.fem.Field(log_mean=0, log_std=1, length=0.5, n_terms=10_000)
for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (2 * 10**9, before[1]))
    attempt(lambda: DiscreteField(field, meshes))
    attempt(lambda: rf.fem.mesh_hierarchy("rectangle", refinements=8))
    resource.setrlimit(kind, before)
"""


def test_a_field_or_a_mesh_that_exceeds_a_ulimit_is_refused():
    lines = run_python("-c", SCRIPT).stdout.splitlines()
    for line, need, flag in zip(lines, ["5.4", "4.2"] * 2, "vvdd", strict=True):
        assert f"{need} GB of memory, but `ulimit -{flag}` of 2.0 GB leaves" in line


@pytest.mark.parametrize(
    ("groups", "mount", "name", "unlimited"),
    [
        ("0::/slurm/job/step", "", "memory.max", "max"),
        ("5:cpu:/a\n4:memory:/slurm/job/step\n0::/", "memory", "memory.limit_in_bytes", 2**63),
    ],
)
def test_a_jobs_control_group_limits_its_steps(tmp_path, groups, mount, name, unlimited):
    job = tmp_path / "sys/fs/cgroup" / mount / "slurm/job"
    files = {tmp_path / "proc/self/cgroup": groups, job / name: 999, job / "step" / name: unlimited}
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert min(cgroup_limits(tmp_path)) == 999
