"""The cases that ship with the program: the demos, and the one that `init` writes."""

from importlib.resources import files

import numpy as np

from fdot_prior.light.optodes import Optodes


def case_text(name: str) -> str:
    """The case file "demo", "demo_camera" or "starter"."""
    return files("fdot_prior.workflow").joinpath(f"{name}.toml").read_text("utf-8")


def ring_optodes(
    radius: float = 25.0,
    heights: tuple[float, ...] = (-20.0, -10.0, 0.0, 10.0, 20.0),
    per_ring: int = 16,
    width: float = 2.0,
) -> tuple[Optodes, Optodes]:
    """Sources on rings about the z axis, and detectors half way between; by default the paper's."""

    def rings(offset: float) -> Optodes:
        angles = 2 * np.pi * (np.arange(per_ring) + offset) / per_ring
        positions = [(radius * np.cos(a), radius * np.sin(a), z) for z in heights for a in angles]
        return Optodes(np.round(positions, 9) + 0.0, width)

    return rings(0.0), rings(0.5)
