"""Writes a function of columns as an ONNX graph, by recording one run of it.

`torch.onnx.export` reasons about symbolic shapes, and takes minutes over the thousands of small operations in a custom
product's Greeks. Here the run has a prime number of rows, so any size that is a multiple of it is known to count rows.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from barrierdesk.inference import run_graph

_ROWS = 1009  # more than any other size in a graph
_CHECKED_ROWS = 61
_TYPES = {
    torch.float32: onnx.TensorProto.FLOAT,
    torch.int64: onnx.TensorProto.INT64,
    torch.bool: onnx.TensorProto.BOOL,
}
_ELEMENTWISE = {
    **{name: name.capitalize() for name in ("add", "sub", "mul", "div", "neg", "abs", "exp", "log", "sqrt", "erf")},
    **{name: name.capitalize() for name in ("tanh", "sigmoid", "reciprocal", "pow", "sign", "relu")},
    **{"maximum": "Max", "minimum": "Min", "clamp_min": "Max", "clamp_max": "Min", "mm": "MatMul", "mv": "MatMul"},
    **{f"{kind}_{name}": name.capitalize() for kind in ("logical", "bitwise") for name in ("and", "or", "not")},
}
_COMPARISONS = {"gt": "Greater", "ge": "GreaterOrEqual", "lt": "Less", "le": "LessOrEqual", "eq": "Equal"}
_REDUCTIONS = {"sum": "ReduceSum", "mean": "ReduceMean", "amax": "ReduceMax", "amin": "ReduceMin"}
_FILLS = (
    "zeros",
    "ones",
    "full",
    "zeros_like",
    "ones_like",
    "full_like",
    "new_zeros",
    "new_ones",
    "empty_like",
    "fill",
)


class UntranslatableError(Exception):
    """The function needs the general exporter."""


class _Value(NamedTuple):
    """A tensor that depends on the inputs: its name in the graph, and its value in the recorded run."""

    name: str
    sample: Tensor


def translate(function: Callable[[Mapping[str, Tensor]], dict[str, Tensor]], example: Mapping[str, Tensor]) -> bytes:
    """The graph takes any number of rows. It is checked against `function` on another number of them."""
    recorded, checked = (
        {n: c[torch.arange(rows) % len(c)] for n, c in example.items()} for rows in (_ROWS, _CHECKED_ROWS)
    )
    expected = function(checked)
    with _Writer(recorded) as writer:
        results = function(recorded)
    graph = writer.model(results).SerializeToString()
    try:
        found = run_graph(graph, {name: column.numpy() for name, column in checked.items()})
    except Exception as error:  # the runtime's errors share no narrower base
        raise UntranslatableError(f"its graph does not run: {error}") from error
    for name, column in found.items():
        wanted = expected[name].numpy()
        if not np.allclose(column, wanted, rtol=1e-3, atol=1e-4 * np.abs(wanted).max() + 1e-9):
            raise UntranslatableError(f"its {name} differs from torch's")
    return graph


class _Writer(TorchDispatchMode):
    """Sees each operation as it runs. What the inputs do not affect is a constant, and no node is written twice."""

    def __init__(self, inputs: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.inputs = [_Value(name, column) for name, column in inputs.items()]
        self.values = {id(value.sample): value for value in self.inputs}
        self.nodes: dict[tuple[Any, ...], onnx.NodeProto] = {}
        self.constants: dict[tuple[Any, ...], onnx.TensorProto] = {}
        self.rows = self.node("Shape", self.inputs[0].name, end=1)

    def model(self, results: Mapping[str, Tensor]) -> onnx.ModelProto:
        outputs = {name: self.values[id(result)] for name, result in results.items()}
        nodes, needed = [], set(outputs)
        ends = [helper.make_node("Identity", [value.name], [name]) for name, value in outputs.items()]
        for node in reversed([*self.nodes.values(), *ends]):
            if node.output[0] in needed:
                nodes.append(node)
                needed.update(node.input)
        taken, given = (
            [helper.make_tensor_value_info(n, _TYPES[v.sample.dtype], ["trades", *v.sample.shape[1:]]) for n, v in side]
            for side in ([(value.name, value) for value in self.inputs], outputs.items())
        )
        constants = [constant for constant in self.constants.values() if constant.name in needed]
        graph = helper.make_graph(nodes[::-1], "barrierdesk", taken, given, constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=8)

    def node(self, kind: str, *inputs: str, **attributes: Any) -> str:
        key = (kind, inputs, repr(attributes))
        if key not in self.nodes:
            self.nodes[key] = helper.make_node(kind, inputs, [f"_{len(self.nodes)}"], **attributes)
        return self.nodes[key].output[0]

    def operand(self, value: Any, dtype: torch.dtype = torch.int64) -> str:
        if isinstance(value, _Value):
            return value.name if value.sample.dtype == dtype else self.node("Cast", value.name, to=_TYPES[dtype])
        array = torch.as_tensor(value, dtype=dtype).detach().numpy()
        key = (dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"_c{len(self.constants)}")
        return self.constants[key].name

    def expanded(self, name: str, shape: Sequence[int]) -> str:
        counts_rows = [size % _ROWS == 0 for size in shape]
        per_row = self.operand([size // _ROWS * counts for size, counts in zip(shape, counts_rows, strict=True)])
        fixed = self.operand([size * (not counts) for size, counts in zip(shape, counts_rows, strict=True)])
        return self.node("Expand", name, self.node("Add", self.node("Mul", per_row, self.rows), fixed))

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, options, given = operation.overloadpacket.__name__, kwargs or {}, [*map(self.known, args)]
        if name.endswith("_"):  # in place: the tensor takes a new name, and its old value is an operand
            name, old = name[:-1], args[0].clone()
            given[0] = given[0]._replace(sample=old) if isinstance(given[0], _Value) else old
        result = operation(*args, **options)
        varies = any(isinstance(item, _Value) for each in given for item in (each if type(each) is list else [each]))
        has_rows = isinstance(result, Tensor) and any(size % _ROWS == 0 for size in result.shape)
        if name in _FILLS:
            if has_rows:
                self.keep(self.expanded(self.operand(result.flatten()[0], result.dtype), result.shape), result)
        elif name == "unbind" and varies:
            for place, part in enumerate(result):
                self.keep(self.write("select", part, given[0], *(given[1:] or [0]), place), part)
        elif varies or has_rows:
            self.keep(self.write(name, result, *given, **options), result)
        return result

    def known(self, argument: Any) -> Any:
        return [*map(self.known, argument)] if type(argument) is list else self.values.get(id(argument), argument)

    def keep(self, name: str, result: Tensor) -> None:
        self.values[id(result)] = _Value(name, result)

    def write(self, name: str, result: Tensor, *args: Any, **options: Any) -> str:
        if not isinstance(result, Tensor) or result.dtype not in _TYPES:
            raise UntranslatableError(f"it uses {name}")
        if name in _COMPARISONS:
            common = torch.result_type(*map(_sample, args))
            return self.node(_COMPARISONS[name], *(self.operand(each, common) for each in args))
        if name in _REDUCTIONS:
            axes, kept = [self.operand(axes) for axes in args[1:2] if axes], int(any(args[2:3]))
            return self.node(_REDUCTIONS[name], self.operand(args[0], result.dtype), *axes, keepdims=kept)
        written = self.arithmetic(name, result.dtype, *args) if not options or name == "_to_copy" else None
        if not (written := written or self.rearranged(name, result, *args)):
            raise UntranslatableError(f"it uses {name}")
        return written

    def arithmetic(self, name: str, dtype: torch.dtype, *args: Any) -> str | None:
        def at(place: int) -> str:
            return self.operand(args[place], dtype)

        node, one = self.node, self.operand(1, dtype)
        match name:
            case "pow" if isinstance(args[1], int | float) and args[1] in (1, 2):
                return at(0) if args[1] == 1 else node("Mul", at(0), at(0))
            case _ if name in _ELEMENTWISE:
                return node(_ELEMENTWISE[name], *map(at, range(len(args))))
            case "rsub":
                return node("Sub", at(1), at(0))
            case "rsqrt":
                return node("Reciprocal", node("Sqrt", at(0)))
            case "silu":
                return node("Mul", at(0), node("Sigmoid", at(0)))
            case "softplus" if len(args) == 1:
                return node("Softplus", at(0))
            case "softplus_backward" if args[2] == 1:
                return node("Mul", at(0), node("Sigmoid", at(1)))
            case "threshold_backward":
                return node("Where", node("Greater", at(1), at(2)), at(0), self.operand(0, dtype))
            case "tanh_backward":
                return node("Mul", at(0), node("Sub", one, node("Mul", at(1), at(1))))
            case "sigmoid_backward":
                return node("Mul", at(0), node("Mul", at(1), node("Sub", one, at(1))))
            case "addmm":
                return node("Add", at(0), node("MatMul", at(1), at(2)))
            case "clamp":
                floored = at(0) if args[1] is None else node("Max", at(0), at(1))
                return floored if len(args) < 3 or args[2] is None else node("Min", floored, at(2))
            case "where":
                return node("Where", self.operand(args[0], torch.bool), at(1), at(2))
            case "masked_fill":
                return node("Where", self.operand(args[1], torch.bool), at(2), at(0))
        return None

    def rearranged(self, name: str, result: Tensor, source: Any, *args: Any) -> str | None:
        node, ints = self.node, self.operand
        if name in ("cat", "stack"):
            axis, parts = args[0] if args else 0, [self.operand(part, result.dtype) for part in source]
            parts = [node("Unsqueeze", part, ints([axis])) for part in parts] if name == "stack" else parts
            return node("Concat", *parts, axis=axis)
        if not isinstance(_sample(source), Tensor):
            return None
        x, before = self.operand(source, result.dtype), _sample(source).shape
        match name:
            case "detach" | "alias" | "clone" | "_to_copy":
                return x
            case "view" | "_unsafe_view" | "squeeze" | "unsqueeze":
                shape = [size if size % _ROWS else -1 for size in result.shape]
                return x if before == result.shape else node("Reshape", x, ints(shape))
            case "expand":
                return x if before == result.shape else self.expanded(x, result.shape)
            case "t" | "transpose" | "permute":
                order = list(range(len(before)))
                if name == "transpose":
                    order[args[0]], order[args[1]] = order[args[1]], order[args[0]]
                order = (
                    order[::-1] if name == "t" else [order[axis] for axis in args[0]] if name == "permute" else order
                )
                return node("Transpose", x, perm=order)
            case "select":
                return node("Gather", x, ints(args[1]), axis=args[0])
            case "slice":
                axis, start, end, step = (*args, *(0, 0, 2**62, 1)[len(args) :])
                bounds = ([start or 0], [2**62 if end is None else end], [axis], [step])
                return x if before == result.shape else node("Slice", x, *map(ints, bounds))
            case "select_backward" | "slice_backward":
                axis, start = args[1], slice(args[2], None).indices(result.shape[args[1]])[0]
                x, length = (node("Unsqueeze", x, ints([axis])), 1) if name == "select_backward" else (x, before[axis])
                margins = np.zeros((2, result.dim()), dtype=np.int64)  # ONNX Runtime mishandles Pad's own `axes`
                margins[:, axis] = start, result.shape[axis] - start - length
                return node("Pad", x, ints(margins.ravel()))
        return None


def _sample(value: Any) -> Any:
    return value.sample if isinstance(value, _Value) else value
