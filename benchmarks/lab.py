"""An imperfect lab: what each flaw costs, and how often sound data raises an alarm.

python benchmarks/lab.py flaws [BODY ...]
python benchmarks/lab.py sound [CASES]
"""

import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
from bodies import BODIES, Body

from fdot_prior import ForwardModel, Reconstruction, fit_optics, reconstruct
from fdot_prior.arrays import Floats

Light = tuple[Floats, Floats]


def per_optode(model: ForwardModel, spread: float, rng: np.random.Generator) -> Floats:
    sources, detectors = (rng.lognormal(0, spread, end.max() + 1)[end] for end in model.pairs.T)
    return sources * detectors


def measured(model: ForwardModel, light: Light, noise: float, rng: np.random.Generator) -> Light:
    """With couplings of 30 %, and noise at both wavelengths."""
    couplings = per_optode(model, 0.3, rng)
    excitation, emission = (couplings * v * rng.normal(1, noise, len(v)) for v in light)
    return excitation, emission


def solve(model: ForwardModel, light: Light, noise: float | None = None) -> Reconstruction:
    excitation, emission = light
    fitted = fit_optics(model, excitation).model
    return reconstruct(fitted, emission / excitation, noise, excitation=excitation)


def flawed(model: ForwardModel, light: Light) -> Iterator[tuple[str, ForwardModel, Light]]:
    excitation, emission = light
    rng, optics = np.random.default_rng(1), model.tissue.optics

    def read(emitted: Floats) -> Light:
        return measured(model, (excitation, emitted), 0.01, np.random.default_rng(0))

    sound = read(emission)
    yield "perfect", model, sound
    for name, factor in (("mua halved", 0.5), ("mua doubled", 2.0)):
        yield name, model.at(replace(optics, mua=factor * optics.mua)), sound
    leaking = emission + 0.3 * np.median(emission / excitation) * excitation
    yield "leak, gains", model, read(leaking * per_optode(model, 0.1, rng))
    # One excitation in twenty lies under three times the dark noise.
    dark = np.quantile(sound[0], 0.05) / 3 * np.array([1, np.median(emission / excitation)])
    noisy = [
        values + rng.normal(0, level, len(values))
        for values, level in zip(sound, dark, strict=True)
    ]
    yield "dark noise", model, (noisy[0], noisy[1])
    floor = sound[0].min() / 100 * rng.lognormal(0, 0.3, (2, len(emission)))
    broken = np.where(model.pairs[:, 0] == 7, floor, sound)
    yield "broken source", model, (broken[0], broken[1])


def flaws(names: list[str]) -> None:
    for body in (BODIES[name] for name in names or BODIES):
        mesh = body.mesh()
        model, errors = body.model(mesh), {}
        for seed in (101, 102):
            phantom = body.phantom(seed)
            ratio, excitation = body.light(phantom)
            truth = phantom(mesh.points)
            for name, stated, light in flawed(model, (excitation, ratio * excitation)):
                image = solve(stated, light)
                values = mesh.on_all_nodes(model.domain.gather(image.x))
                errors.setdefault(name, []).append(
                    mesh.l2_norm(values - truth) / mesh.l2_norm(truth)
                )
                print(
                    f"  {body.name} {seed} {name}: {errors[name][-1]:.3f}, {told(image)}",
                    flush=True,
                )
        print(body.name, "; ".join(f"{name} {np.mean(each):.2f}" for name, each in errors.items()))


def told(image: Reconstruction) -> str:
    return f"{image.verdict} {' '.join(finding.code for finding in image.findings)}"


def sound_cases() -> Iterator[tuple[Body, int, str]]:
    for seed in count(1):
        for kind in ("sharp", "background", "smooth", "elongated")[: 4 if seed <= 2 else 1]:
            yield from ((body, seed, kind) for body in BODIES.values())


def sound(cases: int) -> None:
    alarms = notes = 0
    for number, (body, seed, kind) in enumerate(islice(sound_cases(), cases)):
        rng = np.random.default_rng(number)
        size, noise = body.size * rng.choice([1.0, 1.2, 1.4]), rng.choice([0.005, 0.01, 0.03, 0.05])
        ratio, excitation = body.light(body.phantom(seed, kind))
        with body.model(body.mesh(size)) as model:
            light = measured(model, (excitation, ratio * excitation), noise, rng)
            image = solve(model, light, 2**0.5 * noise if number % 3 == 0 else None)
        alarms, notes = alarms + (image.verdict != "good"), notes + bool(image.findings)
        print(
            f"  {body.name} {seed} {kind}, {size:.2f} mm, noise {noise}: {told(image)}", flush=True
        )
    print(f"{alarms} of {cases} sound cases are not good, and {notes} have any finding")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if sys.argv[1:2] == ["sound"]:
        sound(int(sys.argv[2]) if sys.argv[2:] else 40)
    else:
        flaws(sys.argv[2:])
