"""Runs ONNX graphs. Nothing else touches ONNX Runtime."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barrierdesk.errors import StoreError

CHUNK_ROWS = 2048  # a hidden layer of this many rows stays in the processor's cache
_LARGE_GRAPH = 1_500_000  # bytes. Planning such a graph's memory ahead saves 3% of its time, and takes 150 MB more
_RECENT_GRAPHS = 6  # one version's three, for one row and for many

Tensors = Mapping[str, NDArray[np.float32]]


class Session:
    """A loaded graph. It runs on the calling thread alone and never spins, since it lives beside Excel."""

    def __init__(self, model: bytes, *, one_row: bool = False) -> None:
        self._session = _loaded(model, one_row)
        self.inputs: list[str] = [node.name for node in self._session.get_inputs()]
        self.outputs: list[str] = [node.name for node in self._session.get_outputs()]
        self._wide = [place for place, node in enumerate(self._session.get_inputs()) if len(node.shape) > 1]
        self._this_thread = threading.local()

    def run(self, inputs: Tensors) -> dict[str, NDArray[np.float32]]:
        """Inputs that this graph does not take are left out, so one set serves all of a model's graphs."""
        rows = len(inputs[self.inputs[0]])
        if rows == 1:
            return self._run_one([inputs[name] for name in self.inputs])
        feed = {name: inputs[name] for name in self.inputs}
        if rows <= CHUNK_ROWS:
            return dict(zip(self.outputs, self._session.run(self.outputs, feed), strict=True))
        chunks = [self._run_rows(feed, slice(start, start + CHUNK_ROWS)) for start in range(0, rows, CHUNK_ROWS)]
        return {name: np.concatenate([chunk[i] for chunk in chunks]) for i, name in enumerate(self.outputs)}

    def _run_one(self, row: list[NDArray[np.float32]]) -> dict[str, NDArray[np.float32]]:
        bound = getattr(self._this_thread, "bound", None)
        shapes = [row[place].shape for place in self._wide]
        if bound is None or shapes != self._this_thread.shapes:
            bound = _BoundRow(self._session, dict(zip(self.inputs, row, strict=True)), self.outputs)
            self._this_thread.bound, self._this_thread.shapes = bound, shapes
        return bound.run(row)

    def _run_rows(self, feed: Tensors, rows: slice) -> list[Any]:
        return self._session.run(self.outputs, {name: column[rows] for name, column in feed.items()})


class _BoundRow:
    """Buffers for one trade that stay bound to a graph. Checking and wrapping them anew is a quarter of such a run."""

    def __init__(self, session: Any, example: Tensors, outputs: list[str]) -> None:
        self._session, self._binding = session, session.io_binding()
        feed = {name: np.array(cell, order="C") for name, cell in example.items()}
        self._inputs = list(feed.values())
        self._outputs = {name: cell.copy() for name, cell in zip(outputs, session.run(outputs, feed), strict=True)}
        share = _runtime().OrtValue.ortvalue_from_numpy
        for name, buffer in feed.items():
            self._binding.bind_ortvalue_input(name, share(buffer))
        for name, buffer in self._outputs.items():
            self._binding.bind_ortvalue_output(name, share(buffer))

    def run(self, row: list[NDArray[np.float32]]) -> dict[str, NDArray[np.float32]]:
        for buffer, cell in zip(self._inputs, row, strict=True):
            buffer[...] = cell
        self._session.run_with_iobinding(self._binding)
        return {name: buffer.copy() for name, buffer in self._outputs.items()}


def run_graph(graph: bytes | Session, inputs: Tensors) -> dict[str, NDArray[np.float32]]:
    """The graph's outputs by name. Keep a Session to run a graph often."""
    return (graph if isinstance(graph, Session) else Session(graph)).run(inputs)


@functools.lru_cache(_RECENT_GRAPHS)
def _loaded(model: bytes, one_row: bool) -> Any:
    """Loading a large graph takes a second, and a new version's are loaded to be checked, validated and then served."""
    runtime = _runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 3
    options.enable_mem_reuse = options.enable_cpu_mem_arena = not one_row  # on one row they only cost time
    options.enable_mem_pattern = one_row or len(model) < _LARGE_GRAPH
    try:
        return runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # the runtime's errors share no narrower base
        raise StoreError(f"ONNX Runtime cannot load its graph ({error}). Try upgrading onnxruntime.") from error


@functools.cache
def _runtime() -> ModuleType:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # read at import
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime
