"""Puts new weights into a parent version's ONNX graphs, which spares a warm start the minute that an export takes."""

import copy
from collections.abc import Mapping

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from torch import Tensor

from barrierdesk.families.base import Graph
from barrierdesk.inference import Session
from barrierdesk_trainer.problem import Inputs, Problem

Weights = Mapping[str, Tensor]

_TRIAL_ROWS = 1024
_TRIAL_SHAKE = 0.05


def reweighted_graphs(
    graphs: Mapping[Graph, bytes], old: Weights, problem: Problem, example: Inputs
) -> dict[Graph, bytes] | None:
    """The problem's graphs, from graphs that hold the `old` weights. None if those compute anything else.

    The trial uses shaken weights, since a short run moves them too little to show one that was left behind.
    """
    shaken, generator = copy.deepcopy(problem).cpu().requires_grad_(False).eval(), torch.Generator().manual_seed(0)
    for weight in shaken.parameters():
        weight += _TRIAL_SHAKE * (weight.abs() + 0.01) * torch.randn(weight.shape, generator=generator)
    rows = {name: column[:_TRIAL_ROWS].cpu() for name, column in example.items()}
    for graph, content in graphs.items():
        if not _agrees(_swapped(content, old, shaken.state_dict()), rows, getattr(shaken, graph)(rows)):
            return None
    return {graph: _swapped(content, old, problem.state_dict()) for graph, content in graphs.items()}


def _swapped(graph: bytes, old: Weights, new: Weights) -> bytes:
    model = onnx.load_from_string(graph)
    pairs = [(_matrix(old[name].numpy()), _matrix(weight.cpu().numpy())) for name, weight in new.items()]
    pairs += [(before.T, after.T) for before, after in pairs]
    for constant in model.graph.initializer:
        values = onnx.numpy_helper.to_array(constant)
        if values.dtype == np.float32 and values.size and (block := _counterpart(_matrix(values), pairs)) is not None:
            constant.CopyFrom(onnx.numpy_helper.from_array(block.reshape(values.shape).astype("f4"), constant.name))
    return model.SerializeToString()


def _counterpart(block: NDArray, pairs: list[tuple[NDArray, NDArray]]) -> NDArray | None:
    """The exporter folds slices and transposes of a weight into constants, so a constant is sought as a block."""
    for before, after in pairs:
        for row, column in np.argwhere(before == block[0, 0]):
            window = np.s_[row : row + block.shape[0], column : column + block.shape[1]]
            if np.array_equal(before[window], block):
                return after[window]
    return None


def _matrix(values: NDArray) -> NDArray:
    return values.reshape(-1, values.shape[-1]) if values.ndim and values.size else values.reshape(1, -1)


def _agrees(graph: bytes, rows: Inputs, expected: Mapping[str, Tensor]) -> bool:
    session = Session(graph)
    if not set(session.inputs) <= set(rows) or set(session.outputs) != set(expected):
        return False
    for name, found in session.run({name: column.numpy() for name, column in rows.items()}).items():
        rounding, share = (1e-5, 1.0) if name == "price" else (1e-3, 0.99)  # float32 blurs a gamma beside a barrier
        if np.isclose(found, expected[name].numpy(), rtol=rounding, atol=rounding, equal_nan=True).mean() < share:
            return False
    return True
