"""Random bodies with combined flaws: how many wrong images are called good?

python benchmarks/sweep.py 1-100 FOLDER
"""

import time
from collections import Counter
from dataclasses import replace

import bodies
import numpy as np
from lab import Light, measured, per_optode, solve, told
from phantoms import Region
from seeds import seed_parser

from fdot_prior import ForwardModel, Optics, Optodes
from fdot_prior.instrument.uncertainty import ENOUGH_TO_LEARN

# An image with a larger true error is wrong.
WRONG = 0.7


def random_body(seed: int, rng: np.random.Generator) -> bodies.Body:
    """An ellipse with 100 to 1,000 readings; one in six is a cylinder with three rings."""
    dim = 3 if rng.random() < 1 / 6 else 2
    wide = rng.uniform(12, 25 if dim == 2 else 14)
    axes = np.array([wide, wide * rng.uniform(0.7, 1)])
    heights = (0,) if dim == 2 else (-6, 0, 6)
    each = rng.choice([10, 12, 16, 16, 24, 32] if dim == 2 else [5, 8, 12])

    def add(occ) -> None:
        disc = occ.addDisk(0, 0, -13 * (dim == 3), *axes)
        if dim == 3:
            occ.extrude([(2, disc)], 0, 0, 26)

    def rings(offset: float) -> Optodes:
        turns = [
            (2 * np.pi * (k + offset + z / 18) / each, z) for z in heights for k in range(each)
        ]
        return Optodes([(*axes * [np.cos(a), np.sin(a)], z) for a, z in turns], 1.5)

    def fits(centre: np.ndarray, radius: float) -> bool:
        return bool(np.hypot(*centre[:2] / (axes - radius - 1)) < 1)

    optics = Optics(rng.uniform(0.01, 0.04), rng.uniform(0.7, 1.3))
    region = Region((*axes, 4)[:dim], (0.18 * wide, 0.3 * wide), fits)
    size = wide / 22 if dim == 2 else 1.7
    return bodies.Body(f"sweep-{seed}", add, size, optics, (rings(0), rings(0.5)), region)


def spoilt(
    model: ForwardModel, light: Light, rng: np.random.Generator
) -> tuple[ForwardModel, Light, float | None, list[str]]:
    """The stated model, the readings, the stated noise, and the names of the flaws."""
    (excitation, emission), typical = light, np.median(light[1] / light[0])
    noise = rng.choice([0.01, 0.02, 0.05, 0.1])
    flaws = [f"noise {noise:.0%}"]
    if rng.random() < 0.5:
        emission = emission + (leak := rng.uniform(0.1, 1)) * typical * excitation
        flaws.append(f"leak {leak:.0%}")
    if rng.random() < 0.5:
        emission = emission * per_optode(model, spread := rng.uniform(0.03, 0.15), rng)
        flaws.append(f"gains {spread:.0%}")
    readings = np.array(measured(model, (excitation, emission), noise / 2**0.5, rng))
    if dark := rng.random() < 0.4:
        # This share of the excitations lies under three times the dark noise.
        level = np.quantile(readings[0], buried := rng.uniform(0.02, 0.25)) / 3
        readings += rng.normal(0, [[level], [level * typical]], readings.shape)
        flaws.append(f"dark {buried:.0%}")
    if rng.random() < 0.5:
        optics, factor = model.tissue.optics, 2 ** rng.uniform(-1, 1)
        model = model.at(replace(optics, mua=factor * optics.mua))
        flaws.append(f"mua x {factor:.1f}")
    too_few = np.count_nonzero(readings[0] > 0) < ENOUGH_TO_LEARN
    stated = noise if (rng.random() < 0.25 and not dark) or too_few else None
    return model, (readings[0], readings[1]), stated, flaws + ["noise stated"] * bool(stated)


def main() -> None:
    arguments = seed_parser(__doc__).parse_args()
    bodies.CACHE, errors, counts = arguments.folder, [], Counter()
    for seed in arguments.seeds:
        rng = np.random.default_rng(seed)
        body = random_body(seed, rng)
        kind = rng.choice(["background", "sharp", "elongated", "smooth"], p=[0.7, 0.1, 0.1, 0.1])
        phantom = body.phantom(seed, kind)
        ratio, excitation = body.light(phantom)
        with body.model(mesh := body.mesh()) as true_model:
            start = time.process_time()
            model, light, noise, flaws = spoilt(true_model, (excitation, ratio * excitation), rng)
            image = solve(model, light, noise)
            if image.refined:
                errors.append(
                    phantom.true_error(image.refined.mesh.whole.mesh, image.refined.gather())
                )
            else:
                errors.append(
                    phantom.true_error(mesh, mesh.on_all_nodes(model.domain.gather(image.x)))
                )
        wrong, good = errors[-1] > WRONG, image.verdict == "good"
        counts[wrong, good] += 1
        print(
            f"{seed}: {errors[-1]:.2f}{' MISSED' * (wrong and good)} {told(image)} | "
            f"{body.region.dim}D {kind}, {len(ratio)} readings, {', '.join(flaws)} | "
            f"{time.process_time() - start:.1f} CPU s",
            flush=True,
        )
    print(
        f"Of {len(errors)} images, {counts[True, True]} are wrong and called good, "
        f"{counts[True, False]} wrong and doubted, and {counts[False, False]} right and doubted. "
        f"The median error is {np.median(errors):.2f}"
    )


if __name__ == "__main__":
    main()
