"""No GPU is needed to catch what would break on one: the meta device refuses CPU tensors and has no values to read."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from barrierdesk import families
from barrierdesk.errors import TrainingError
from barrierdesk.store import open_store
from barrierdesk_trainer.runs.budget import Budget, Progress
from barrierdesk_trainer.runs.devices import budget_for, choose_device, flushing_denormals
from barrierdesk_trainer.runs.fit import take_step
from barrierdesk_trainer.runs.job import Job, build_problem, draw_starts, train
from barrierdesk_trainer.runs.optimiser import Soap
from barrierdesk_trainer.runs.plan import Options, plan
from barrierdesk_trainer.runs.recipe_files import find_recipe
from barrierdesk_trainer.simulation.noise import Noise
from barrierdesk_trainer.targets.black_scholes import survival_tables
from benchmarks.gpu_launches import READS_BACK, BlockingUploads

EXAMPLES = Path(__file__).parents[2] / "examples"
PRODUCTS = ("step-call", "drawdown", "funding-buyer", "expected-shortfall", "heston-put", "two-asset")
EVERY_FAMILY = [
    *families.BUILT_IN,
    families.ON_A_MARKET,
    *(pytest.param(str(EXAMPLES / f"{name}.toml"), id=name) for name in PRODUCTS),
]
SETS = 16  # of cached paths, which between them have every kind of schedule
GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.mps.is_available(), reason="no MPS device")),
]


class StaysOnDevice(TorchDispatchMode):
    """Some meta kernels let a CPU tensor through, and `eigh` hides its wait, so look at every operation."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if any(tensor.is_meta for tensor in tensors):
            assert operation.overloadpacket.__name__ not in READS_BACK, f"{operation} waits for the host"
            assert all(tensor.is_meta or not tensor.dim() for tensor in tensors), f"{operation} has a CPU tensor"
            assert all(tensor.dtype != torch.float64 for tensor in tensors), f"{operation} has float64, unlike MPS"
            return on_meta(operation, args, kwargs or {})
        return operation(*args, **(kwargs or {}))


LAYOUTS = {}


def layout_of(value):
    if isinstance(value, torch.Tensor):
        return value.shape, value.stride(), value.dtype, value.device
    return tuple(map(layout_of, value)) if isinstance(value, list | tuple) else (type(value), value)


def on_meta(operation, args, kwargs):
    """Most meta kernels are slow Python. Each runs once for a layout of its arguments, which decides its result's."""
    if operation.is_view:
        return operation(*args, **kwargs)
    key = operation, layout_of((args, *kwargs.items()))
    if key not in LAYOUTS:
        result = operation(*args, **kwargs)
        if isinstance(result, torch.Tensor) and result.is_meta and not operation._schema.is_mutable:
            LAYOUTS[key] = result.shape, result.stride(), result.dtype
        return result
    shape, strides, dtype = LAYOUTS[key]
    return torch.empty_strided(shape, strides, dtype=dtype, device="meta")


def small_job(name, steps=1, device="cpu"):
    recipe = find_recipe(name, open_store())
    recipe = recipe.model_copy(update={"training": recipe.training.model_copy(update={"starts": 512})})
    return Job(recipe, dict(recipe.ranges), Budget(steps, 64, recipe.training.learning_rate), device=device)


def each_stage(name, device):
    """Every stage with its optimiser, set to refresh its eigenbases in the second step."""
    job = small_job(name)
    for stage in build_problem(job).to(device).stages(draw_starts(job, device)):
        optimiser = Soap(stage.network.parameters())
        optimiser.param_groups[0]["precondition_frequency"] = 1
        yield stage, optimiser, Noise(0, device)


@pytest.mark.parametrize("name", EVERY_FAMILY)
def test_a_whole_step_stays_on_the_device(name, monkeypatch):
    monkeypatch.setattr(survival_tables, "_FIRST_SETS", SETS)
    for stage, optimiser, noise in each_stage(name, "meta"):
        for step in range(2):
            noise.reseed(0, step)
            with StaysOnDevice(), BlockingUploads() as uploads:
                assert take_step(stage, optimiser, noise, 64).is_meta
        assert not uploads.count, "the second step waits for a copy from the host"
        assert all(weight.grad.is_meta for weight in stage.network.parameters())


@pytest.mark.parametrize(
    "stray",
    [lambda x: x.index_select(0, torch.tensor([0])), lambda x: torch.linalg.eigh(x), lambda x: x.sum().item()],
)
def test_that_check_catches_strays(stray):
    with pytest.raises(AssertionError, match=r"waits for the host|has a CPU tensor"), StaysOnDevice():
        stray(torch.eye(2, device="meta"))


def test_it_catches_a_blocking_upload():
    with BlockingUploads() as uploads:
        torch.tensor([1.0, -1.0], device="meta")
        torch.ones(2).to("meta")
    assert uploads.count == 2


@pytest.mark.parametrize("from_scratch", [True, False])
def test_cuda_takes_a_tenth_of_the_steps_for_as_many_samples(from_scratch):
    store, cuda = open_store(), torch.device("cuda")
    recipe = find_recipe("single", store)
    planned = plan(recipe, store, Options(from_scratch=from_scratch)).budget
    merged, unmerged = (budget_for(cuda, budget) for budget in (planned, replace(planned, gpu_merge=1)))
    assert merged.steps <= unmerged.steps / 10 and merged.steps * merged.batch == unmerged.steps * unmerged.batch
    assert merged.peak_rate(Progress()) == pytest.approx(unmerged.peak_rate(Progress()))
    assert budget_for(torch.device("cpu"), planned) == replace(planned, gpu_merge=1)
    assert budget_for(cuda, plan(recipe, store, Options(steps=500)).budget).steps == 500


def test_a_missing_gpu_is_an_error_that_says_how_to_install_cuda(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.mps, "is_available", lambda: False)
    assert choose_device("auto") == torch.device("cpu")
    with pytest.raises(TrainingError, match=r"To install a CUDA build.*pip install"):
        choose_device("cuda:1")
    with pytest.raises(TrainingError, match="Apple silicon"):
        choose_device("mps")


def test_a_gpu_is_taken_when_there_is_one_and_gets_a_larger_batch(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert [choose_device(name).index for name in ("auto", "cuda", "cuda:1")] == [0, 0, 1]
    on_gpu, on_cpu = (budget_for(choose_device(name), Budget(100, 512, 0.01)) for name in ("auto", "cpu"))
    assert on_gpu.batch > on_cpu.batch == 512 and on_gpu.steps == on_cpu.steps == 100
    with pytest.raises(TrainingError, match="last CUDA device here is cuda:1"):
        choose_device("cuda:2")


@pytest.mark.gpu
@pytest.mark.parametrize("device", GPUS)
def test_a_model_learns_on_a_real_gpu(device):
    errors = []
    trained = train(small_job("single", 2000, device), lambda error=None, **_: errors.append(error))
    assert trained.run.device.startswith(device) and trained.run.batch > 64
    assert [error for error in errors if error][-1] < 10


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
@pytest.mark.parametrize("name", EVERY_FAMILY)
def test_a_step_never_waits_for_a_real_gpu(name):
    for stage, optimiser, noise in each_stage(name, "cuda"):
        take_step(stage, optimiser, noise, 64)  # uploads the Sobol points and other constants
        torch.cuda.set_sync_debug_mode("error")
        try:
            loss = take_step(stage, optimiser, noise, 64)
        finally:
            torch.cuda.set_sync_debug_mode("default")
        assert loss.isfinite()


def test_training_leaves_the_callers_arithmetic_as_it_was():
    before = sys.float_info.min / 2
    with pytest.raises(KeyboardInterrupt), flushing_denormals():
        raise KeyboardInterrupt
    assert sys.float_info.min / 2 == before > 0
