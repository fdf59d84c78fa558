# %% [markdown]
# # A real instrument on an unknown animal
#
# The body has a liver and a lung that the solver is not told of, and its stated absorption is
# wrong. The filter leaks, each optode has its own coupling and gain, and one fibre is broken:
#
# $$g_{sd} = a_s b_d \, \big( (A(\mu_a) h)_{sd} + c \big).$$
#
# The same readings are reconstructed twice: without any fit, and with the defaults, which fit
# $\mu_a$ to the excitation, and $a$, $b$ and $c$ beside the yield $h$.
# Run it as `python demos/unknown_organs.py [FOLDER] [MESH SIZE]`.

# %%
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyvista
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse

from fdot_prior import load_result, reconstruct_case, simulate_case

folder = Path(sys.argv[1] if sys.argv[1:] else "results/unknown-organs")
size = float(sys.argv[2]) if sys.argv[2:] else 1.2

CASE = f"""
mesh = {{ shape = "cylinder", radius = 13.0, height = 28.0, size = {size} }}
optics = {{ mua = 0.012, musp = 1.0 }}
optodes = {{ sources = "sources.csv", detectors = "detectors.csv", width = 1.0 }}
data = {{ file = "data.csv" }}

[instrument.simulate]
bleed_through = 0.002
coupling = 0.3
gains = 0.08
excitation_noise = 0.01
broken_detectors = [23]

[phantom]
spheres = [
    {{ center = [6, -4, 0], radius = 3.0, value = 0.004 }},
    {{ center = [-4, 6, 0], radius = 3.2, value = 0.003 }},
]
organs = [
    {{ center = [4, 3, -2], radii = [6, 5, 7], mua = 0.06 }},
    {{ center = [-5, -3, 2], radii = [5, 4, 5], mua = 0.03, musp = 1.6 }},
]
"""

if MPI.COMM_WORLD.rank == 0:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text(CASE)
    for name, offset in (("sources", 0.0), ("detectors", 0.5)):
        angles = 2 * np.pi * (np.arange(16) + offset) / 16
        rings = [(13 * np.cos(a), 13 * np.sin(a), z) for z in (-9, -3, 3, 9) for a in angles]
        np.savetxt(folder / f"{name}.csv", rings, delimiter=",", header="x,y,z", comments="")

# %% [markdown]
# The readings come from a finer mesh, with the true absorption.

# %%
case = folder / "case.toml"
simulate_case(
    case, folder, overrides=[f"mesh.size={0.7 * size}", "optics.mua=0.02", "data.noise=0.01"]
)
TRUSTING = ["optics.fit=none", "instrument.bleed_through=none", "instrument.gains=none"]
reconstruct_case(case, folder / "before", overrides=TRUSTING, figures=False)
reconstruct_case(case, folder / "after", figures=False)


# %%
def draw(ax, mesh, values, title, top, colours="inferno"):
    """The plane z = 0."""
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: mesh.cells}, mesh.points)
    grid["values"] = values
    plane = grid.slice(normal="z", origin=(0, 0, 1e-6), generate_triangles=True)
    x, y, _ = plane.points.T
    shown = ax.tripcolor(
        x, y, plane.regular_faces, plane["values"], shading="gouraud", cmap=colours, clim=(0, top)
    )
    ax.set(title=title, aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    return shown


if MPI.COMM_WORLD.rank == 0:
    before, after = (load_result(folder / name) for name in ("before", "after"))
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    phantom = after.summary["settings"]["phantom"]
    for ax, result, name in (
        (left, before, "Without the fits"),
        (middle, after, "With the defaults"),
    ):
        error = result.summary["true_error"]
        print(f"{name}: error {error:.2f}, verdict {result.verdict}")
        title = f"{name}\nerror {error:.2f}, verdict {result.verdict}"
        shown = draw(ax, result.finest.mesh, result.finest.values, title, 0.005)
        for ball in phantom["spheres"]:
            ax.add_patch(Circle(ball["center"][:2], ball["radius"], fill=False, ec="white", ls=":"))
    figure.colorbar(shown, ax=[left, middle], label="Yield (1/mm)", extend="max", shrink=0.85)
    shown = draw(right, after.mesh, after.mua, "Fitted absorption", 0.08, "viridis")
    for organ in phantom["organs"]:
        width, height, depth = 2 * np.array(organ["radii"])
        cut = np.sqrt(1 - (2 * organ["center"][2] / depth) ** 2)
        right.add_patch(
            Ellipse(organ["center"][:2], cut * width, cut * height, fill=False, ec="white", ls=":")
        )
    figure.colorbar(shown, ax=right, label="mua (1/mm)", extend="max", shrink=0.85)
    figure.savefig(folder / "organs.png", dpi=110)
