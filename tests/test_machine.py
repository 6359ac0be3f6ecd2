"""The limits of control groups, in made-up trees."""

from pathlib import Path

import pytest

from hybrid_core import _machine

NONE = "9223372036854771712"
TREES = {
    "version 2, on a parent": (
        "0::/a/b",
        {"a/memory.max": "5000", "a/b/memory.max": "max", "a/cpu.max": "150000 100000"},
    ),
    "version 1, in a container": (
        "5:memory:/host/name\n2:cpu,cpuacct:/host/name\n0::/",
        {
            "memory/memory.limit_in_bytes": "5000",
            "cpu,cpuacct/cpu.cfs_quota_us": "75000",
            "cpu,cpuacct/cpu.cfs_period_us": "50000",
        },
    ),
    "version 1, with a path for each controller": (
        "7:memory:/batch/job:9/step\n3:cpuset:/other\n2:cpuacct,cpu:/q\n1:name=systemd:/daemon",
        {
            "memory/memory.limit_in_bytes": NONE,
            "memory/daemon/memory.limit_in_bytes": "7",
            "memory/batch/job:9/memory.limit_in_bytes": "5000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/q/cpu.cfs_quota_us": "150000",
            "cpu/q/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.mark.parametrize("tree", TREES)
def test_the_limits_of_a_group_and_its_parents_are_found(tree, tmp_path, monkeypatch):
    own, files = TREES[tree]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_machine, "Path", lambda p: tmp_path / p[1:] if p[:1] == "/" else Path(p))
    assert _machine.usable_memory() == 5000
    assert _machine._limits("cpu.max") == [1.5]
