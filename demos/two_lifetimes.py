# %% [markdown]
# # Two dyes of one colour
#
# Light that is modulated at the angular frequency $\omega$ follows
#
# $$-\nabla\cdot\kappa\nabla U + (\mu_a + i\omega/c)\,U = q,$$
#
# and a dye with the lifetime $\tau$ has the complex yield $h / (1 + i\omega\tau)$. So the phases
# tell two dyes apart that look alike in continuous light. They also mend a wrong guess of the
# scattering. Run it as `python demos/two_lifetimes.py [FOLDER] [MESH SIZE]`.

# %%
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fdot_prior import ModulatedModel, Optics, Optodes, fit_optics, make_mesh, reconstruct

folder = Path(sys.argv[1] if sys.argv[1:] else "results/two-lifetimes")
SIZE = float(sys.argv[2]) if sys.argv[2:] else 0.6
comm, FREQUENCY, LIFETIMES = MPI.COMM_WORLD, 100.0, (0.6, 1.4)


def model(size, musp):
    mesh, _ = make_mesh(comm, shape="disc", radius=18.0, size=size)
    angles = (2 * np.pi * (np.arange(24) + offset) / 24 for offset in (0, 0.5))
    rings = (Optodes(18 * np.column_stack([np.cos(a), np.sin(a)]), width=1.0) for a in angles)
    return ModulatedModel(mesh, Optics(mua=0.02, musp=musp), *rings, FREQUENCY)


# %% [markdown]
# The readings come from a finer mesh, with 1 % of noise in amplitude and 0.6 degrees in phase.

# %%
with model(size=SIZE / 2, musp=1.0) as lab:
    x, y, _ = lab.points.T
    short, long = np.hypot(x - 7, y - 4) < 4, np.hypot(x + 6, y + 5) < 4
    ratios = lab.ratios(0.004 * (short | long), np.where(short, *LIFETIMES))
    noise = 1 + np.random.default_rng(0).normal(0, 0.01, (2, *ratios.shape, 2)) @ [1, 1j]
    ratios, excitation = ratios * noise[0], lab.complex_excitation * noise[1]

# %% [markdown]
# The solver starts from a musp that is 30 % too high. It is asked first for a map of the lifetime,
# and then, told the two lifetimes, for an image of each dye.

# %%
with model(size=SIZE, musp=1.3) as guess, fit_optics(guess, excitation) as optics:
    image = reconstruct(optics.model, ratios, excitation=excitation)
    dyes = reconstruct(optics.model, ratios, excitation=excitation, lifetimes=LIFETIMES).dyes
parts = comm.gather([*guess.points.T[:2], image.x, image.lifetime, *dyes])

# %%
if comm.rank == 0:
    x, y, h, lifetime, first, second = np.hstack(parts)
    print(f"Verdict {image.verdict}; musp {optics.mean_musp:.3f}/mm")
    for side, true in zip((x > 0, x < 0), LIFETIMES, strict=True):
        print(f"Lifetime {np.nanmedian(lifetime[side]):.3f} ns, truly {true} ns")
    figure = Figure(figsize=(13, 2.7), layout="constrained")
    panels = {
        "Yield (1/mm)": (h, 0.005, "inferno"),
        "Lifetime (ns)": (lifetime, 1.6, "viridis"),
        "Dye of 0.6 ns": (first, 0.005, "inferno"),
        "Dye of 1.4 ns": (second, 0.005, "inferno"),
    }
    for ax, (title, (values, top, colours)) in zip(
        figure.subplots(1, 4), panels.items(), strict=True
    ):
        figure.colorbar(
            ax.tripcolor(Triangulation(x, y), values, cmap=colours, clim=(0, top)), ax=ax
        )
        ax.set(title=title, aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "lifetimes.png", dpi=90)
