# %% [markdown]
# # A mouse before a camera
#
# A mouse turns between a laser and a camera. For source $s$, pixel $p$ sees the point $x_p$ where
# its ray first meets the surface, and reads the normalised Born ratio there:
#
# $$g_{sp} = \frac{U_{f,s}(x_p)}{U_{e,s}(x_p)}, \qquad
# (-\nabla \cdot \kappa \nabla + \mu_a) U_{f,s} = h U_{e,s}.$$
#
# The laser's power and the pixel's gain cancel. No Jacobian is stored: a product with $A$ is one
# solve for each source, however many pixels there are. Limbs, ears and tail make the body
# concave, so from some angles they hide the trunk.

# %%
from pathlib import Path

from mpi4py import MPI

import gmsh

from fdot_prior import load_result, reconstruct_case, simulate_case


def add_mouse(occ) -> None:
    """Nose up along z, and back toward +y. Lengths are in mm."""

    def ellipsoid(centre, semi_axes):
        ball = occ.addSphere(*centre, 1)
        occ.dilate([(3, ball)], *centre, *semi_axes)
        return ball

    trunk, head = ellipsoid((0, 0, 0), (12, 10, 26)), ellipsoid((0, -1, 29), (7, 6.5, 11))
    parts = [head, occ.addCone(0, 1, -22, 0, 7, -20, 2.6, 1.4)]
    for side in (-1, 1):
        parts += [
            occ.addSphere(6 * side, 4.5, 28, 3.5),
            occ.addCone(5 * side, -3, 13, 8 * side, -10, 5, 3.2, 1.8),
            occ.addCone(5 * side, -3, -12, 9 * side, -10, -7, 4.0, 2.0),
        ]
    occ.fuse([(3, trunk)], [(3, part) for part in parts])


def write_mesh(file: Path, size: float) -> None:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for option, value in {"Algorithm3D": 10, "MeshSizeMin": size, "MeshSizeMax": size}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    add_mouse(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.write(str(file))
    gmsh.finalize()


# %% [markdown]
# ## The case
#
# Three beams and a pinhole camera opposite them turn about the mouse together. The sensor has 16
# bits, and adds shot and read noise. That noise is measured in the images, so `data.noise` is only
# an allowance for the model's error.

# %%
CASE = """\
[mesh]
file = "mouse.msh"

[optics]
mua = 0.02
musp = 1.0
refractive_index = 1.4

[optodes]
width = 1.0

[data]
excitation = "excitation.tif"
emission = "emission.tif"
noise = 0.02

[camera]
projection = "pinhole"
pixels = [{columns}, {rows}]
focal_length = 25.0
pixel_size = {pixel_size}
rotation = {{ distance = 200.0, angles = {angles} }}
beams = [
    {{ origin = [-100, 0, -9], direction = [1, 0, 0] }},
    {{ origin = [-100, 0, 0], direction = [1, 0, 0] }},
    {{ origin = [-100, 0, 9], direction = [1, 0, 0] }},
]
excitation.dark = 100
emission.dark = 100
simulate = {{ full_scale = 65535, read_noise = 8 }}

[[phantom.spheres]]
center = [4.0, 2.0, 7.0]
radius = 3.5
value = 0.05

[[phantom.spheres]]
center = [-4.0, -1.0, -6.0]
radius = 4.0
value = 0.03
"""

# %% [markdown]
# ## Simulate and reconstruct
#
# The images come from a finer mesh, whose surface and light both differ a little from the model's.


# %%
def run(folder: Path, size: float = 1.2, angles: int = 12, columns: int = 48, figures: bool = True):
    case = folder / "case.toml"
    if MPI.COMM_WORLD.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        write_mesh(folder / "mouse.msh", size)
        write_mesh(folder / "finer.msh", 0.7 * size)
        sensor = {"columns": columns, "rows": 2 * columns, "pixel_size": 5.5 / columns}
        case.write_text(CASE.format(angles=angles, **sensor))
    simulate_case(case, folder, overrides=[f"mesh.file={folder / 'finer.msh'}", "data.noise=0"])
    [results] = reconstruct_case(case, folder / "results", figures=figures)
    return load_result(results)


# %%
if __name__ == "__main__":
    summary = run(Path("mouse")).summary
    if MPI.COMM_WORLD.rank == 0:
        print(f"{summary['measurements']:,} pixels, {summary['nodes']:,} nodes")
        print(f"Error against the phantom: {summary['true_error']:.2f}")
        for found in summary["inclusions"]:
            centre = ", ".join(f"{x:.1f}" for x in found["center"])
            print(f"At ({centre}) mm: peak {found['peak']:.3f}, amount {found['amount']:.2f}")
