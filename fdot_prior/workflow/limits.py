"""What is refused before it is made."""

from fdot_prior.backend.machine import memory
from fdot_prior.errors import InputError
from fdot_prior.light import costs


def require_memory(size: float, nodes: float) -> None:
    if nodes * costs.BYTES_PER_NODE > memory():
        raise InputError(
            f"mesh.size = {size:g} would make about {nodes:.2g} nodes, which need some "
            f"{nodes * costs.BYTES_PER_NODE / 1e9:.2g} GB of memory; this machine has "
            f"{memory() / 1e9:.0f} GB. Choose a larger size, or check the body's unit"
        )
