"""Running out of memory raises an exception, and never aborts Python."""

import sys

import pytest
from support import run_python

from tobitkit import _memory

# Each attempt runs in a forked child, with that many megabytes of address space to spare.
SWEEP = """
    import os, resource, sys, warnings
    sys.path.insert(0, {folder!r})
    from support import MODELS, simulated, tk
    warnings.simplefilter("ignore")
    data, small = simulated(300_000), tk.tobit(simulated(), "y ~ x")

    def attempt(megabytes):
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, resource.RLIM_INFINITY))
        try:
            {call}
        except MemoryError as error:
            return 11 if isinstance(error, tk.TobitkitError) else 12
        except tk.TobitkitError as error:
            return 13 if "GiB" in str(error) or "threads" in str(error) else 1
        return 0

    for megabytes in {spare}:
        if not (child := os.fork()):
            os._exit(attempt(megabytes))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
FINISHED, CORE_RAN_OUT, NUMPY_RAN_OUT, REFUSED = "0", "11", "12", "13"


def sweep(call, spare):
    folder = __file__.rpartition("/")[0]
    code = SWEEP.format(folder=folder, call=call, spare=spare)
    # Otherwise glibc keeps freed and reserved space at hand, which counts as used.
    environment = {
        "MALLOC_ARENA_MAX": "1",
        "MALLOC_MMAP_THRESHOLD_": "131072",
        "OPENBLAS_NUM_THREADS": "1",
    }
    return run_python(code, **environment).split()


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on the address space")
@pytest.mark.parametrize(
    ("call", "spare"),
    [
        ("MODELS['tobit'](data, 'x + z + age', threads=1)", [10, 30, 45, 60, 80, 600]),
        ("MODELS['twostep'](data, 'x + age', threads=2)", [10, 40, 60, 80, 100, 900]),
        ("small.test('reset', reps=10**8 if megabytes < 600 else 9)", [100, 600]),
    ],
)
def test_a_tight_limit_raises_an_exception(call, spare):
    outcomes = sweep(call, spare)
    assert set(outcomes) <= {FINISHED, CORE_RAN_OUT, NUMPY_RAN_OUT, REFUSED}
    assert CORE_RAN_OUT in outcomes
    assert outcomes[-1] == FINISHED


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on the address space")
def test_the_stated_limit_knows_ulimit():
    assert sweep("tk.tobit(data, 'y ~ C(age) * x')", [200]) == [REFUSED]


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "5000"}, [5000]),
        ("0::/", {"memory.max": "700\n"}, [700]),
        ("3:cpu:/a\n4:memory:/docker/id", {"memory/memory.limit_in_bytes": "900"}, [900]),
        ("0::/", {}, []),
    ],
)
def test_the_limits_of_a_container_are_found(tmp_path, membership, files, expected):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": membership, **paths}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(_memory.cgroup_limits(tmp_path)) == expected
