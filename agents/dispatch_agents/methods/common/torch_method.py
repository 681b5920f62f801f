"""The base class of the methods that use torch, and conversions between modules and arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch

from dispatch_agents.networks.dense import Layer
from dispatch_agents.training.method import Method
from dispatch_env.saved_policy import Arrays


class TorchMethod(Method):
    """A method whose whole state is a torch module and its optimizer.

    The constructor must set both attributes.
    """

    module: torch.nn.Module
    optimizer: torch.optim.Optimizer

    @classmethod
    @contextmanager
    def one_thread(cls) -> Iterator[None]:
        """Keep torch to one thread too."""
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with super().one_thread():
                yield
        finally:
            torch.set_num_threads(threads)

    def state(self) -> Arrays:
        """Return the module's weights and the optimizer's moments."""
        tensors = {f"module/{name}": tensor for name, tensor in self.module.state_dict().items()}
        for index, moments in self.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    def restore(self, state: Arrays) -> None:
        """Load the weights and moments of a `state`."""
        weights: dict[str, torch.Tensor] = {}
        moments: dict[int, Any] = {}
        for key, array in state.items():
            match key.split("/"):
                case ["module", name]:
                    weights[name] = torch.tensor(array)
                case ["optimizer", index, name]:
                    moments.setdefault(int(index), {})[name] = torch.tensor(array)
        try:
            self.module.load_state_dict(weights)
        except RuntimeError:
            raise ValueError("the weights have other shapes") from None
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": moments})


def module_of(layers: Sequence[Layer]) -> torch.nn.Sequential:
    """Return a module with a copy of these layers, and ReLUs between them."""
    parts: list[torch.nn.Module] = []
    for weights, biases in layers:
        linear = torch.nn.Linear(*weights.shape)
        linear.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(biases)})
        parts += [linear, torch.nn.ReLU(inplace=True)]
    return torch.nn.Sequential(*parts[:-1])


def layers_of(module: torch.nn.Module) -> tuple[Layer, ...]:
    """Return a copy of the layers of a module that `module_of` has made."""
    return tuple(
        Layer(part.weight.detach().numpy().T.copy(), part.bias.detach().numpy().copy())
        for part in module.children()
        if isinstance(part, torch.nn.Linear)
    )
