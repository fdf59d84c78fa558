"""The yield that a case's `[phantom]` describes."""

from fdot_prior.analysis.drawn_phantom import DrawnPhantom
from fdot_prior.arrays import Floats
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError
from fdot_prior.findings import report
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.volume import Volume


def true_yield(case: Case, mesh: Mesh, labels: Volume | None) -> Floats | None:
    """The phantom at every node of the mesh, which was made from `labels` if there are any."""
    phantom = case.phantom
    if phantom is None:
        return None
    for number, sphere in enumerate(phantom.spheres, 1):
        if len(sphere.center) < mesh.dim:
            raise InputError(f"phantom.spheres.{number}.center needs three coordinates")
    drawn = DrawnPhantom(phantom, mesh, labels, bool(case.bands) or not case.has_excitation)
    for number, shares in enumerate(drawn.sphere_shares, 1):
        if not shares.any():
            message = f"Sphere {number} of the phantom lies outside the mesh"
            report("phantom-empty", "note", f"{message}. Check its centre and its radius")
    return drawn.on_nodes()
