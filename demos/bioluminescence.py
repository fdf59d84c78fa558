# %% [markdown]
# # Luciferase, seen by a camera
#
# A source of $q$ photons/s/mm³ needs no laser. Its light in the band $b$ follows
#
# $$-\nabla\cdot\kappa_b\nabla U_b + \mu_{a,b}\,U_b = s_b\, q.$$
#
# Blood absorbs the orange light far more than the red, so the bands' ratios give the depth, and
# with it the power. Run it as `python demos/bioluminescence.py [FOLDER] [MESH SIZE]`.

# %%
import sys
from pathlib import Path

import numpy as np

from fdot_prior import load_result, reconstruct_case, simulate_case

folder = Path(sys.argv[1] if sys.argv[1:] else "results/bioluminescence")
SIZE = float(sys.argv[2]) if sys.argv[2:] else 1.0
folder.mkdir(parents=True, exist_ok=True)

# %% [markdown]
# The extinction of haemoglobin in 1/(cm M) is rounded from S. Prahl's compilation. The spectrum is
# a Gaussian that resembles that of firefly luciferase.

# %%
(folder / "haemoglobin.csv").write_text(
    "wavelength,HbO2,Hb\n600,3200,14700\n620,940,6500\n640,440,4350\n660,320,3230\n680,280,2400\n"
)
nm = np.arange(500, 750, 5)
spectrum = np.column_stack([nm, np.exp(-(((nm - 612) / 35) ** 2) / 2)])
np.savetxt(folder / "firefly.csv", spectrum, "%g", ",", header="wavelength,emission", comments="")

bands = "".join(
    f'[[bands]]\nname = "{middle}"\nwavelengths = [{middle - 10}, {middle + 10}]\n'
    f'emission = "{middle}/emission.tif"\n'
    for middle in (600, 620, 660)
)
case = folder / "case.toml"
case.write_text(f"""
mesh = {{ shape = "cylinder", radius = 10.0, height = 24.0, size = {SIZE} }}
data.kind = "bioluminescence"
analysis.intervals = true

[optics]
blood = 0.02
oxygenation = 0.7
extinction = "haemoglobin.csv"
musp = 1.1
wavelength = 600
scattering_power = 1.0
refractive_index = 1.4

[camera]
pixels = [40, 40]
field_of_view = 26.0
rotation = {{ distance = 100.0, angles = 4 }}
calibration = 1e4
emission = {{ exposure = 10.0, dark = 100.0 }}
simulate = {{ full_scale = 65535, read_noise = 3.0 }}

{bands}
[[dyes]]
name = "luciferase"
spectrum = "firefly.csv"

[[phantom.spheres]]
center = [3.0, 1.0, 2.0]
radius = 2.5
value = 1.5e7
""")

# %% [markdown]
# The images come from a finer mesh, with the sensor's shot noise and read noise.

# %%
simulate_case(case, folder, overrides=[f"mesh.size={0.7 * SIZE}"])
[out] = reconstruct_case(case, folder / "results")
result = load_result(out)

print(f"Verdict {result.verdict}; open {out / 'report.html'}")
for source in result.summary["inclusions"]:
    low, high = source["intervals"]["amount"]
    place = np.round(source["center"], 1)
    print(f"{source['amount']:.3g} photons/s ({low:.3g} to {high:.3g}) at {place}")
print(f"Truly {1.5e7 * 4 / 3 * np.pi * 2.5**3:.3g} photons/s at [3 1 2]")

# %%
result.plot()
