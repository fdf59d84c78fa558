"""The mesh of a segmented scan, and how well it matches that scan."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fdot_prior.errors import InputError
from fdot_prior.findings import report
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.scan.labelling import choose_tissues, tissue_shares
from fdot_prior.mesh.scan.lattice import CUBE_PER_SIZE
from fdot_prior.mesh.scan.outline import Outline
from fdot_prior.mesh.scan.segmentation import HARMLESS, Segmentation
from fdot_prior.mesh.scan.stuffing import stuff

# Without mesh.size, the inside of a body gets about this many nodes.
DEFAULT_NODES = 20_000
_NODES_PER_CUBED_SIZE = 2 / CUBE_PER_SIZE**3
# A mesh whose volume is further than this from the scan's is in doubt.
_VOLUME_TOLERANCE = 0.05


@dataclass(frozen=True)
class Match:
    """A tissue, or the whole body, in the scan and in the mesh.

    Attributes:
        scan_volume: In mm³, after specks were dropped and voids filled.
        overlap: The share of the mesh's tissue that is this tissue in the scan too.
    """

    scan_volume: float
    mesh_volume: float
    overlap: float | None = None

    @property
    def error(self) -> float:
        return self.mesh_volume / self.scan_volume - 1


@dataclass(frozen=True, eq=False)
class ScanMesh:
    mesh: Mesh
    size: float
    body: Match
    tissues: dict[int, Match]


def expected_nodes(volume: float, size: float) -> float:
    return _NODES_PER_CUBED_SIZE * volume / max(size, 1e-30) ** 3


def default_size(volume: float) -> float:
    return float(f"{(expected_nodes(volume, 1) / DEFAULT_NODES) ** (1 / 3):.2g}")


def mesh_body(body: Segmentation, size: float, name: str) -> ScanMesh:
    """Tetrahedra with edges of about `size`. The same input always gives the same mesh."""
    if body.volume < (2 * size) ** 3:
        raise InputError(
            f"the body has only {body.volume:.3g} mm³, too little for mesh.size = {size:g} mm. "
            "Is mesh.unit right? If so, choose a smaller size"
        )
    outline = Outline(body.filled, size)
    mesh = stuff(outline, size, solid=body.cavities is None)
    volumes, shares = mesh.cell_volumes, tissue_shares(mesh, body)
    choice = choose_tissues(shares, volumes)
    meshed = np.bincount(choice, volumes, len(body.labels))
    own_shares = shares[np.arange(len(choice)), choice]
    agreed = np.bincount(choice, volumes * own_shares, len(body.labels))
    rows = zip(body.labels.tolist(), body.tissue_volumes(), meshed, agreed, strict=True)
    result = ScanMesh(
        replace(mesh, cell_labels=body.labels[choice]),
        size,
        Match(body.volume, float(volumes.sum())),
        {
            label: Match(float(scanned), float(volume), float(common / volume) if volume else None)
            for label, scanned, volume, common in rows
            if scanned
        },
    )
    _tell_of_losses(result, outline, name)
    return result


def _tell_of_losses(result: ScanMesh, outline: Outline, name: str) -> None:
    cure = f"Choose a mesh.size below {result.size:g} mm"
    voxels, mesh = outline.coarse, result.mesh
    # Voxels well inside are in the mesh, so only those near the surface are measured.
    shares = voxels.voxels[voxels.voxels > 0]
    points = voxels.positions(np.argwhere(voxels.voxels > 0))
    rim = outline.nearness(points) < 0.9
    distances = KDTree(mesh.points).query(points[rim])[0]
    lost = distances > max(1.5 * result.size, voxels.spacing.max())
    if lost.any():
        volume = float(shares[rim][lost].sum()) * voxels.voxel_volume
        far = ", ".join(f"{x:z.1f}" for x in points[rim][distances.argmax()])
        report(
            "scan-thin-parts",
            "doubtful" if volume > HARMLESS * result.body.scan_volume else "note",
            f"{name}: thin parts of {volume:.3g} mm³ are missing from the mesh, as at ({far}) mm. "
            f"{cure} if they matter",
        )
    if abs(result.body.error) > _VOLUME_TOLERANCE:
        message = f"the mesh's volume differs from the scan's by {result.body.error:+.0%}"
        report("scan-volume", "doubtful", f"{name}: {message}. {cure}")
    if absent := [str(label) for label, match in result.tissues.items() if not match.mesh_volume]:
        listed = ", ".join(absent[:12]) + (", ..." if absent[12:] else "")
        message = f"the tissue(s) with label {listed} are too small to get a cell"
        report("scan-small-tissues", "note", f"{name}: {message}. {cure} if they matter")
