"""Running tasks on a Dask cluster, whose workers have dsrnet but none of the input files."""

import tempfile
import uuid
import warnings
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import cache
from pathlib import Path
from typing import Any

from dsrnet.errors import InputError
from dsrnet.sweeps.task import (
    ATTEMPTS,
    WORKER_DIED,
    InputFile,
    Outcome,
    Task,
    code_version,
    perform,
)

# A worker goes on running the code that it loaded, whatever is installed later.
_loaded_code = cache(code_version)


def run_on_cluster(
    tasks: Sequence[Task], scheduler: str, code: str
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each task with its outcome, as it finishes."""
    with _connect(scheduler) as client:
        try:
            yield from _gather(client, tasks, code)
        except (OSError, CancelledError) as error:
            raise InputError(
                f"lost the cluster at {scheduler} ({error}); finished runs are kept, "
                "so start the sweep again to resume"
            ) from None
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"the cluster at {scheduler} could not start a run; its scheduler and workers "
                f"need this dsrnet installed. It said: {error}"
            ) from None


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'dsrnet[cluster]'") from None
    connect: Any = distributed.Client
    try:
        return connect(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _gather(client: Any, tasks: Sequence[Task], code: str) -> Iterator[tuple[Task, Outcome]]:
    import distributed

    dask: Any = distributed  # its functions have no annotations
    shipped = {file: _ship(client, file) for file in {f for t in tasks for f in t.files.values()}}
    finishing = dask.as_completed(loop=client.loop)
    waiting: dict[str, Task] = {}
    failures: Counter[str] = Counter()

    def submit(task: Task) -> None:
        files = {key: [file.path.name, shipped[file]] for key, file in task.files.items()}
        future = client.submit(_perform_shipped, task.scenario, files, code, key=_new_key("run"))
        waiting[future.key] = task
        finishing.add(future)

    for task in tasks:
        submit(task)
    for future in finishing:
        task = waiting.pop(future.key)
        try:
            yield task, future.result()
        except dask.KilledWorker:
            # Dask retries by itself, but blames each death on every task that the worker held.
            failures[task.key] += 1
            if failures[task.key] < ATTEMPTS:
                submit(task)
            else:
                yield task, WORKER_DIED


def _ship(client: Any, file: InputFile) -> Any:
    """Send a file as a task, which the scheduler keeps. Scattered data would die with a worker."""
    content = file.path.read_bytes()
    file.require_unchanged()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, content, key=_new_key("input"))


def _new_key(kind: str) -> str:
    return f"dsrnet-{kind}-{uuid.uuid4().hex}"


def _perform_shipped(scenario: Mapping[str, Any], files: Mapping[str, Any], code: str) -> Outcome:
    if _loaded_code() != code:
        raise InputError(
            f"a worker has dsrnet {_loaded_code()}, but the sweep has {code}; "
            "install the same on both, and restart the worker"
        )
    with tempfile.TemporaryDirectory(prefix="dsrnet-") as folder:
        paths = {key: Path(folder, key, name) for key, (name, _) in files.items()}
        for key, (_, content) in files.items():
            paths[key].parent.mkdir()
            paths[key].write_bytes(content)
        return perform(scenario, paths)
