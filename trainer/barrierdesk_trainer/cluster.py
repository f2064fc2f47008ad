"""Runs jobs as Ray tasks. A job and its result travel as data, so workers need no shared disk."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import ray
import torch

from barrierdesk.errors import BarrierDeskError, TrainingError
from barrierdesk.store import files
from barrierdesk_trainer.job import Job, Trained, train
from barrierdesk_trainer.watch import Watch

_RETRIES = 3  # of a task whose worker or node is lost; an error in the job itself would only recur
_CPUS = 2


@contextmanager
def connected(address: str) -> Iterator[None]:
    """`local` starts a Ray on this machine for the length of the command."""
    if ray.is_initialized():
        yield
        return
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        ray.init(address, logging_level="ERROR", **({"include_dashboard": False} if address == "local" else {}))
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise TrainingError(f"Cannot reach Ray at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


def run_tasks(jobs: Mapping[str, Job], watch: Watch) -> Iterator[tuple[str, Callable[[], Trained]]]:
    """Each job's name as it finishes, with a call that gives its result or raises its error."""
    pending = {}
    try:
        for name, job in jobs.items():
            saved = files.read(job.checkpoint) if job.checkpoint.exists() else None
            task: Any = ray.remote(_train_on_worker).options(max_retries=_RETRIES, **resources(job.device))
            pending[task.remote(job, saved)] = name
        while pending:
            done = len(jobs) - len(pending)
            message = f"{done} of {len(jobs)} finished"
            watch(
                state="training",
                model=", ".join(pending.values()),
                device="Ray",
                message=message,
                progress=done / len(jobs),
            )
            for reference in ray.wait(list(pending), timeout=1)[0]:
                yield pending.pop(reference), partial(_result, reference)
    finally:
        for reference in pending:
            ray.cancel(reference)


def resources(device: str) -> dict[str, float]:
    """What one task asks for. A request that no node could meet would wait for ever, so it is refused."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    gpus = any(node.get("GPU", 0) >= 1 for node in nodes)
    if device not in ("auto", "cpu", "cuda"):
        raise TrainingError(f"device is {device}, but Ray gives each task its own GPU. Write auto, cpu or cuda.")
    if device == "cuda" and not gpus:
        raise TrainingError("device is cuda, but no node of this Ray cluster has a GPU. Add one, or use --device cpu.")
    if gpus and device != "cpu":
        return {"num_gpus": 1, "num_cpus": 1}
    return {"num_cpus": min(_CPUS, max(node.get("CPU", 0) for node in nodes)) or _CPUS}


def _train_on_worker(job: Job, checkpoint: bytes | None) -> Trained | BarrierDeskError:
    torch.set_num_threads(max(int(ray.get_runtime_context().get_assigned_resources().get("CPU", 1)), 1))
    try:
        if checkpoint:
            job.checkpoint.parent.mkdir(parents=True, exist_ok=True)
            files.write_atomically(job.checkpoint, checkpoint)
        trained = train(job)
    except BarrierDeskError as error:
        return error  # raised, it would reach the user inside Ray's traceback
    with suppress(OSError):
        job.checkpoint.unlink()
    return trained


def _result(reference: Any) -> Trained:
    try:
        result = ray.get(reference)
    except (ray.exceptions.WorkerCrashedError, ray.exceptions.NodeDiedError, ray.exceptions.OutOfMemoryError) as error:
        raise TrainingError(f"Its Ray worker was lost {_RETRIES + 1} times. {error}") from error
    if isinstance(result, BarrierDeskError):
        raise result
    return result
