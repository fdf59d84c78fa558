# %% [markdown]
# # From a label volume to the dye in each organ
#
# A segmented scan gives the mesh, and a table gives each tissue its name and its optics. The
# amount of dye in a tissue $T$ is the integral of the fluorescence yield $h$ over it:
#
# $$a_T = \int_T h \, dx.$$
#
# The animal is made of ellipsoids here. Its dye is in a tumour and in both kidneys.

# %%
from pathlib import Path

from mpi4py import MPI

import nibabel
import numpy as np

from fdot_prior import load_result, mesh_case, reconstruct_case, simulate_case

# Label, centre and semi-axes, in mm. A later part covers an earlier one.
PARTS = [
    (1, (0, 0, 0), (12, 9.5, 27)),  # trunk
    (1, (0, -1, 28), (6.5, 6, 10)),  # head
    *((1, (x, -7, z), (2.4, 7, 2.6)) for x in (-6, 6) for z in (-17, 16)),  # legs
    (2, (0, 6, 0), (1.3, 1.3, 19)),
    *((3, (x, 1, 17), (2.8, 3.5, 4.5)) for x in (-3.5, 3.5)),
    (4, (0, -1, 9), (8.5, 6, 3.5)),
    *((5, (x, 2.5, -8), (3, 3, 3)) for x in (-6, 6)),
    (6, (2, -3, 1), (3, 3, 3)),
]
OPTICS = """\
label,name,mua,musp,n
1,soft tissue,0.02,0.8,1.37
2,spine,0.015,1.2,1.37
3,lungs,0.06,1.5,1.37
4,liver,0.07,0.8,1.37
5,kidneys,0.05,0.7,1.37
6,tumour,0.03,0.9,1.37
"""
YIELDS = {5: 0.02, 6: 0.04}  # in 1/mm


def write_scan(file: Path) -> None:
    """Voxels of 0.25 x 0.25 x 0.5 mm, with 0 for air."""
    affine = nibabel.affines.from_matvec(np.diag([0.25, 0.25, 0.5]), [-14, -15, -29])
    labels = np.zeros((113, 105, 139), dtype=np.uint8)
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(labels.shape), 0, -1))
    for label, centre, semi_axes in PARTS:
        labels[np.sum(((points - centre) / semi_axes) ** 2, axis=-1) < 1] = label
    nibabel.Nifti1Image(labels, affine).to_filename(file)


def write_optodes(file: Path, turn: float) -> None:
    """Six rings of twelve round the trunk."""
    z, angle = np.meshgrid(np.linspace(-13, 7, 6), (np.arange(12) + turn) * np.pi / 6)
    girth = np.sqrt(1 - (z / 27) ** 2)
    points = np.dstack([12 * girth * np.cos(angle), 9.5 * girth * np.sin(angle), z])
    np.savetxt(file, points.reshape(-1, 3), "%.3f", ",", header="x,y,z", comments="")


# %% [markdown]
# ## The case
#
# With your own scan and readings, these sections are all that you need. The phantom that is added
# below only serves to simulate the readings.

# %%
CASE = """\
[mesh]
file = "labels.nii.gz"
size = {size}

[optics]
table = "optics.csv"

[optodes]
sources = "sources.csv"
detectors = "detectors.csv"
width = 1.0

[data]
file = "data.csv"
"""
PHANTOM = "".join(
    f"\n[[phantom.spheres]]\ncenter = {list(centre)}\nradius = {radius}\nvalue = {YIELDS[label]}\n"
    for label, centre, (radius, _, _) in PARTS
    if label in YIELDS
)

# %% [markdown]
# ## Mesh, simulate and reconstruct
#
# The readings come from a finer mesh of the same scan, and have 1 % noise.


# %%
def run(folder: Path, size: float = 1.2, figures: bool = True):
    case = folder / "case.toml"
    if MPI.COMM_WORLD.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        write_scan(folder / "labels.nii.gz")
        write_optodes(folder / "sources.csv", 0)
        write_optodes(folder / "detectors.csv", 0.5)
        (folder / "optics.csv").write_text(OPTICS)
        case.write_text(CASE.format(size=size) + PHANTOM)
    mesh_case(case, folder / "mesh", figures=figures)
    simulate_case(case, folder, overrides=[f"mesh.size={0.7 * size}", "data.noise=0.01"])
    [results] = reconstruct_case(case, folder / "results", figures=figures)
    return load_result(results)


def true_amount(tissue: int) -> float:
    volumes = [4 / 3 * np.pi * np.prod(axes) for label, _, axes in PARTS if label == tissue]
    return YIELDS.get(tissue, 0) * sum(volumes)


# %%
if __name__ == "__main__":
    result = run(Path("animal"))
    if MPI.COMM_WORLD.rank == 0:
        print(f"{'Amount (mm²)':14}{'found':>8}{'true':>8}")
        for tissue in result.summary["tissues"]:
            print(f"{tissue['name']:14}{tissue['amount']:8.2f}{true_amount(tissue['label']):8.2f}")
        for inclusion in result.summary["inclusions"]:
            print(f"Inclusion at {np.round(inclusion['center'], 1)} mm: {inclusion['amount']:.2f}")
