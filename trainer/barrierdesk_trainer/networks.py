"""Building blocks of the Y0 and π networks, written so that they and their derivatives export to ONNX."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


class Perceptron(nn.Module):
    """SiLU layers from a list of features to a tuple of outputs, all of one shape.

    Features lie along the first axis inside, so that stacking and splitting them moves whole rows of memory.
    """

    def __init__(self, features: int, width: int, depth: int, outputs: int) -> None:
        super().__init__()
        layers = [nn.Linear(a, b) for a, b in pairwise([features, *[width] * depth, outputs])]
        for layer in layers[:-1]:
            nn.init.normal_(layer.weight, std=1.3 * layer.in_features**-0.5)
        nn.init.normal_(layers[-1].weight, std=0.1 * width**-0.5)
        nn.init.zeros_(layers[-1].bias)
        self.weights = nn.ParameterList(layer.weight for layer in layers)
        self.biases = nn.ParameterList(layer.bias for layer in layers)

    def forward(self, features: Sequence[Tensor]) -> tuple[Tensor, ...]:
        stacked = torch.stack(torch.broadcast_tensors(*features))
        hidden = stacked.flatten(1)
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            hidden = torch.addmm(bias[:, None], weight, nn.functional.silu(hidden) if index else hidden)
        return hidden.unflatten(1, stacked.shape[1:]).unbind(0)


def normal_cdf(x: Tensor) -> Tensor:
    return 0.5 + 0.5 * torch.erf(x * 2**-0.5)


def derivatives(
    price: Callable[[Mapping[str, Tensor]], Tensor], at: Mapping[str, Tensor], twice: str
) -> tuple[Tensor, dict[str, Tensor], Tensor]:
    """A price, its derivative in each input of `at`, and its second derivative in the one named `twice`."""

    def first(moved: Tensor) -> tuple[Tensor, tuple[Tensor, dict[str, Tensor]]]:
        value, pull_back = torch.func.vjp(price, {**at, twice: moved})[:2]
        (slopes,) = pull_back(torch.ones_like(value))
        return slopes[twice].sum(), (value, slopes)

    curvature, (value, slopes) = torch.func.grad(first, has_aux=True)(at[twice])
    return value, slopes, curvature
