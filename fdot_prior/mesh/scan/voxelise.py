"""The inside of closed shells, on voxels."""

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.findings import report
from fdot_prior.mesh.scan.segmentation import MAX_LABELS, Segmentation
from fdot_prior.mesh.volume import Volume

MOST_VOXELS = 2**26
# Irrational shares of a voxel, so that no ray runs along an edge of a regular surface.
_SHIFT = np.sqrt([2, 3, 5]) % 1
_RAYS_AT_ONCE = 2**20
# A shell with this share within others is a tissue from this many voxels. A smaller one is a void.
_WITHIN, _SMALLEST_TISSUE = 0.9, 200


def voxelise(shells: list[Floats], spacing: float, name: str | None = None) -> Segmentation:
    """All that any shell encloses is tissue 1. A shell within another holds a tissue of its own.

    With a `name`, what became of the inner shells is reported.
    """
    boxes = np.array([(s.min(axis=(0, 1)), s.max(axis=(0, 1))) for s in shells])
    low, high = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    while np.prod((high - low) / spacing + 6) > MOST_VOXELS:
        spacing *= 1.1
    origin = low - spacing * (2 + _SHIFT)
    filled = np.zeros(np.ceil((high - origin) / spacing).astype(int) + 3, dtype=np.float32)
    tissues, count, voids = np.zeros(filled.shape, dtype=np.int16), 1, 0
    for number in np.argsort(-np.prod(boxes[:, 1] - boxes[:, 0], axis=1), kind="stable"):
        first, last = ((boxes[number] - origin) / spacing + [[-1], [3]]).astype(int)
        box = tuple(map(slice, first, last))
        share = _shares((shells[number] - origin) / spacing - first, last - first)
        inside = share > 0.5
        if not inside.any():
            continue
        if np.mean(tissues[box][inside] > 0) > _WITHIN:
            if inside.sum() >= _SMALLEST_TISSUE and count < MAX_LABELS:
                count += 1
                tissues[box][inside] = count
            else:
                voids += 1
        tissues[box][inside & (tissues[box] == 0)] = 1
        filled[box] = np.maximum(filled[box], share)
    if not tissues.any():
        raise InputError("the surface encloses no volume, or only a sheet thinner than the cells")
    if name and count > 1:
        which = "label 2" if count == 2 else f"labels 2 to {count}, from the largest"
        message = f"what lies in its {count - 1} inner surface(s) is meshed too, with {which}"
        report("surface-nested", "note", f"{name}: {message}")
    if name and voids:
        report("scan-voids", "note", f"{name}: {voids:,} small enclosed void(s) were filled")
    affine = np.diag([spacing, spacing, spacing, 1.0])
    affine[:3, 3] = origin
    return Segmentation(Volume(filled, affine), tissues, np.arange(1, count + 1))


def _shares(corners: Floats, shape: Ints) -> Floats:
    """How much of each voxel is inside, by the ray that meets the surface nearest to its centre."""
    best = _along_last_axis(corners, shape)
    for turn in (1, 2):
        axes = np.roll([0, 1, 2], turn)
        share = _along_last_axis(corners[..., axes], shape[axes]).transpose(np.argsort(axes))
        best = np.where(np.abs(share - 0.5) < np.abs(best - 0.5), share, best)
    return best


def _along_last_axis(corners: Floats, shape: Ints) -> Floats:
    """Rays through the voxels' centres go in and out in turn, however the triangles face."""
    rays, depths = _crossings(corners, shape[1])
    order = np.lexsort((depths, rays))
    order = order[np.bincount(rays)[rays[order]] % 2 == 0]
    rays, depths, signs = rays[order], depths[order] + 0.5, np.resize([1, -1], len(order))
    voxels, beyond = depths.astype(int), depths % 1
    steps = np.zeros((shape[0] * shape[1], shape[2]), dtype=np.float32)
    np.add.at(steps, (rays, voxels), signs * (1 - beyond))
    np.add.at(steps, (rays, voxels + 1), signs * beyond)
    return steps.cumsum(axis=1).round(4).reshape(shape)


def _crossings(corners: Floats, width: int) -> tuple[Ints, Floats]:
    """The number of the ray, and the depth, of each crossing with a triangle."""
    first = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    spans = np.floor(corners[..., :2].max(axis=1)).astype(int) - first + 1
    counts = spans.prod(axis=1)
    limits = np.flatnonzero(np.diff(counts.cumsum() // _RAYS_AT_ONCE)) + 1
    rays, depths = [], []
    for chunk in np.split(np.arange(len(corners)), limits):
        which = np.repeat(chunk, counts[chunk])
        place = np.arange(len(which)) - np.searchsorted(which, which)
        at = first[which] + np.column_stack(np.divmod(place, spans[which, 1]))
        x, y = (corners[which, :, axis] - at[:, [axis]] for axis in (0, 1))
        weights = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
        hit = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
        rays.append(at[hit] @ [width, 1])
        depths.append(np.sum(weights[hit] * corners[which[hit], :, 2], 1) / weights[hit].sum(1))
    return np.concatenate(rays), np.concatenate(depths)
