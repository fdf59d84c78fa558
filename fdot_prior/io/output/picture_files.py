"""The names that pictures and reports can have in an output folder."""

from typing import get_args

from fdot_prior.case.figures import Format


def in_all_formats(*stems: str) -> tuple[str, ...]:
    return tuple(f"{stem}.{suffix}" for stem in stems for suffix in get_args(Format))


PICTURE_FILES = (
    *in_all_formats("slices", "convergence", "fit", "excitation", "optics", "curves", "frames"),
    *in_all_formats("lifetime", "projection", "dyes"),
    *("scene.png", "scene.html", "report.html"),
)
