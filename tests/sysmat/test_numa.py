"""Large arrays are spread over the nodes of a run's cores. The nodes are mock folders."""

import subprocess
from pathlib import Path

import pytest
from conftest import BUILD

DEFAULT, INTERLEAVE = 0, 3
# Two threads a core, numbered apart. Node 2 has no memory, and node 3 no core.
NODES = {"has_memory": "0-1,3", "node0/cpulist": "0-7,24-31", "node1/cpulist": "8-15,32-39"}
NODES |= {"node2/cpulist": "16-23,40-47", "node3/cpulist": ""}


@pytest.mark.parametrize(
    ("files", "cores", "nodes", "policy"),
    [
        (NODES, range(48), 0b11, INTERLEAVE),
        (NODES, [31, 32], 0b11, INTERLEAVE),
        (NODES, [8, 39], 0b10, DEFAULT),
        (NODES, [0, 16], 0b01, DEFAULT),
        ({}, [0, 1], 0, DEFAULT),
    ],
)
def test_arrays_are_interleaved_over_the_nodes_of_the_cores(tmp_path, files, cores, nodes, policy):
    for name, text in files.items():
        path = tmp_path / "sys/devices/system/node" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    printed = subprocess.check_output([BUILD / "tests/numa_nodes", tmp_path, *map(str, cores)])
    found_nodes, found_policy = map(int, printed.split())
    assert found_nodes == nodes
    if found_policy < 0 or "Mems_allowed_list:\t0" not in Path("/proc/self/status").read_text():
        pytest.skip("this kernel sets no policy on node 0")
    assert found_policy == policy
