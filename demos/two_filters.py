# %% [markdown]
# # A probe under the tissue's own glow
#
# The tissue glows more than the probe, and has a bright lump of its own. Through one filter, the
# lump and the probe's tumour look alike. A dye $d$ gives the share $s_{db}$ of its light to the
# band $b$, so the ratios are
#
# $$g_b = \sum_d s_{db}\, A_b f_d,$$
#
# and two bands tell two dyes apart. Run it as `python demos/two_filters.py [FOLDER] [MESH SIZE]`.

# %%
import sys
from pathlib import Path

import numpy as np

from fdot_prior import load_result, reconstruct_case, simulate_case

folder = Path(sys.argv[1] if sys.argv[1:] else "results/two-filters")
SIZE = float(sys.argv[2]) if sys.argv[2:] else 1.2
folder.mkdir(parents=True, exist_ok=True)

for name, offset in (("sources", 0.0), ("detectors", 0.5)):
    angles = 2 * np.pi * (np.arange(12) + offset) / 12
    rings = [(12 * np.cos(a), 12 * np.sin(a), z) for z in (-6, 0, 6) for a in angles]
    np.savetxt(folder / f"{name}.csv", rings, "%.3f", ",", header="x,y,z", comments="")

case = folder / "case.toml"
case.write_text(f"""
mesh = {{ shape = "cylinder", radius = 12.0, height = 24.0, size = {SIZE} }}
optics = {{ mua = 0.02, musp = 1.0, refractive_index = 1.4 }}
optodes = {{ sources = "sources.csv", detectors = "detectors.csv", width = 1.2 }}

[[bands]]
name = "near"
file = "near.csv"

[[bands]]
name = "far"
file = "far.csv"
mua = 0.014

[[dyes]]
name = "probe"
spectrum = [1.0, 0.35]
phantom.spheres = [{{ center = [5, 2, 0], radius = 2.5, value = 0.01 }}]

[[dyes]]
name = "tissue"
spectrum = [0.6, 1.0]
phantom.background = 0.002
phantom.spheres = [{{ center = [-5, -2, 0], radius = 3.5, value = 0.012 }}]
""")

# %% [markdown]
# The readings come from a finer mesh, with 1 % of noise. One run gives a result for each dye.

# %%
simulate_case(case, folder, overrides=[f"mesh.size={0.7 * SIZE}", "data.noise=0.01"])
[out] = reconstruct_case(case, folder / "results")
result = load_result(out)

print(f"Verdict {result.verdict}; open {out / 'report.html'}")
truths = {"probe": 0.01 * 2.5**3, "tissue": 0.01 * 3.5**3}
for dye in result.summary["dyes"]:
    for inclusion in dye["inclusions"]:
        place, true = np.round(inclusion["center"], 1), 4 / 3 * np.pi * truths[dye["name"]]
        print(f"{dye['name']}: {inclusion['amount']:.2f} mm² at {place}; truly {true:.2f}")

# %%
result.plot("dyes")
