"""However the runs are shared out, the rows are the same."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import dask
import pytest

from dsrnet import InputError
from dsrnet.sweeps import task

# Left to itself, Dask looks outward to learn its own address.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def two_worker_cluster(folder):
    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *LOOPBACK]
        process = stack.enter_context(subprocess.Popen(command, cwd=folder))
        stack.callback(process.kill)
        return process

    folder.mkdir()
    with ExitStack() as stack:
        scheduler, address = start("scheduler", "--port=0", "--scheduler-file=where.json"), None
        while not address:
            assert scheduler.poll() is None
            time.sleep(0.05)
            with suppress(FileNotFoundError, ValueError):
                address = json.loads((folder / "where.json").read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads=2", "--local-directory=.")
        yield address


def test_one_worker_two_workers_and_a_cluster_agree_though_a_worker_is_killed(
    csv_of, one_worker_dies, tmp_path, monkeypatch
):
    expected = csv_of("one", jobs=1)
    assert len({line.split(",", 2)[2] for line in expected.splitlines()[1:]}) == 8

    killed = one_worker_dies()
    assert csv_of("two", jobs=2) == expected
    killed.unlink()

    one_worker_dies(also="assert pathlib.Path(scenario.demand.file).parent != HERE")
    with two_worker_cluster(tmp_path / "elsewhere") as address:
        assert csv_of("cluster", scheduler=address) == expected
        assert killed.exists()

        monkeypatch.setattr(task, "code_version", lambda: "0.0.0")
        with pytest.raises(InputError, match=r"but the sweep has 0\.0\.0"):
            csv_of("other release", scheduler=address)


def test_a_scheduler_that_is_not_there_is_bad_input(csv_of):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            csv_of("out", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_the_missing_extra_is_named(csv_of, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dsrnet\[cluster\]"):
        csv_of("out", scheduler="tcp://127.0.0.1:1")
