"""Dense layers through the fastest float kernel that torch has for the device, in any model."""

import copy
import platform
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn


@cache
def _has_onednn() -> bool:
    """Say whether torch's oneDNN kernels work here. They are the ones that torch.compile uses on x86.

    They take weights packed once, fuse the activation or the residual, and use AVX-512 on processors
    where torch's default BLAS does not. They are not public API, so they are tried before use.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return False
    try:
        ones = torch.ones(2, 2)
        packed = torch.ops.mkldnn._reorder_linear_weight(ones, 2)
        torch.ops.mkldnn._linear_pointwise(ones, packed, ones[0], "gelu", [], "none")
        return bool(
            (torch.ops.mkldnn._linear_pointwise.binary(ones, ones, packed, ones[0], "add") == 4).all()
        )
    except (AttributeError, RuntimeError):
        return False


def _has_avx512() -> bool:
    """Say whether the processor has AVX-512.

    Without it, oneDNN is up to a fifth slower than torch's default BLAS on hundreds of rows. On the few rows
    of a step of generation it is still up to twice as fast, since BLAS packs the weights again at each call.
    """
    return torch.backends.cpu.get_cpu_capability() == "AVX512"


def has_bfloat16() -> bool:
    """Say whether the processor has instructions for it. Without them it is slower than float32."""
    tests = (
        getattr(torch.cpu, name, None) for name in ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    )
    return any(test and test() for test in tests)


class Dense(nn.Module):
    """Dense computes what a Linear does, with weights in the kernel's own layout.

    A `standby` layer is seldom used, so it makes no copy to keep, and leaves the weights in their file.
    """

    def __init__(self, linear: nn.Linear, dtype: torch.dtype, standby: bool, few_rows: bool = False) -> None:
        super().__init__()
        weight = linear.weight.detach()
        self._is_onednn = weight.device.type == "cpu" and (few_rows or _has_avx512()) and _has_onednn()
        self.bias = None if linear.bias is None else linear.bias.detach().to(dtype, copy=True)
        self.weight = weight if standby else weight.to(dtype)
        if self._is_onednn and not standby:
            self.weight = torch.ops.mkldnn._reorder_linear_weight(self.weight, 1024)

    def forward(self, rows: Tensor, gelu: bool = False) -> Tensor:
        if self._is_onednn:
            result: Tensor = torch.ops.mkldnn._linear_pointwise(
                rows, self.weight, self.bias, "gelu" if gelu else "none", [], "none"
            )
        else:
            result = nn.functional.linear(rows, self.weight, self.bias)
            result = nn.functional.gelu(result) if gelu else result
        return result

    def plus(self, rows: Tensor, residual: Tensor) -> Tensor:
        if not self._is_onednn:
            return self.forward(rows).add_(residual)
        fused = torch.ops.mkldnn._linear_pointwise.binary
        result: Tensor = fused(rows, residual, self.weight, self.bias, "add")
        return result


def pack_dense_layers(model: nn.Module, still_works: Callable[[], bool]) -> None:
    """Replace a generating model's Linear layers by Dense ones, where that is faster and it still works."""
    linears = {name: module for name, module in model.named_modules() if type(module) is nn.Linear}
    kinds = {(layer.weight.device.type, layer.weight.dtype) for layer in linears.values()}
    fast = {("cpu", torch.float32), ("cpu", torch.bfloat16 if has_bfloat16() else torch.float32)}
    if not (kinds <= fast and _has_onednn()):
        return
    for name, linear in linears.items():
        model.set_submodule(name, Dense(linear, linear.weight.dtype, standby=False, few_rows=True))
    if not still_works():  # a model's own code may read a layer's weights
        for name, linear in linears.items():
            model.set_submodule(name, linear)


def twin(model: Any, dtype: torch.dtype, *, dense: bool, standby: bool = False) -> Any:
    """Return the model in this precision and, if `dense`, with a Dense for each Linear.

    The model itself is left as it is. The twin shares with it every large tensor that it does not change.
    """
    replacements: dict[int, Any] = {}
    for module in model.modules():
        if dense and type(module) is nn.Linear:
            replacements[id(module)] = Dense(module, dtype, standby)
            continue
        for weights in module.parameters(recurse=False):
            converted = weights.detach().to(dtype, copy=weights.dim() < 2)
            replacements.setdefault(id(weights), nn.Parameter(converted, requires_grad=False))
    return copy.deepcopy(model, replacements)
