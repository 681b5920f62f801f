"""Between torch's modules and plain arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch

from dispatch_agents.networks.dense import Layer
from dispatch_env.saved_policy import Arrays


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch to one thread.

    More gain little on so small a network, lose much on a busy machine, and change the rounding.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def module_of(layers: Sequence[Layer]) -> torch.nn.Sequential:
    """Return a module that begins with these layers' numbers."""
    parts: list[torch.nn.Module] = []
    for weights, biases in layers:
        linear = torch.nn.Linear(*weights.shape)
        linear.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(biases)})
        parts += [linear, torch.nn.ReLU(inplace=True)]
    return torch.nn.Sequential(*parts[:-1])


def layers_of(module: torch.nn.Sequential) -> tuple[Layer, ...]:
    """Undo `module_of`."""
    return tuple(
        Layer(part.weight.detach().numpy().T.copy(), part.bias.detach().numpy().copy())
        for part in module
        if isinstance(part, torch.nn.Linear)
    )


def state_of(module: torch.nn.Module, optimizer: torch.optim.Optimizer) -> Arrays:
    """Return a module's weights and its optimizer's moments."""
    tensors = {f"module/{name}": tensor for name, tensor in module.state_dict().items()}
    for index, moments in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.numpy().copy() for name, tensor in tensors.items()}


def restore(module: torch.nn.Module, optimizer: torch.optim.Optimizer, state: Arrays) -> None:
    """Undo `state_of`."""
    weights: dict[str, torch.Tensor] = {}
    moments: dict[int, Any] = {}
    for key, array in state.items():
        match key.split("/"):
            case ["module", name]:
                weights[name] = torch.tensor(array)
            case ["optimizer", index, name]:
                moments.setdefault(int(index), {})[name] = torch.tensor(array)
    try:
        module.load_state_dict(weights)
    except RuntimeError:
        raise ValueError("the weights have other shapes") from None
    optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
