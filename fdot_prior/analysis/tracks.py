"""Follow inclusions through the frames of a time series."""

import math
from collections.abc import Sequence

from fdot_prior.analysis.inclusions import MAX_INCLUSIONS, Inclusion
from fdot_prior.analysis.peaks import FAINTEST, ball_radius

# An inclusion that is a tissue in one frame and not in another must lie this much nearer.
_OTHER_KIND = 0.75

# By frame, the inclusion's position in that frame's list. The frame of its highest peak is first.
type Track = dict[int, int]


def follow(
    frames: Sequence[list[Inclusion]], backgrounds: Sequence[float], dim: int
) -> list[Track]:
    """Highest first. Inclusions of different frames are the same if they overlap.

    One that never reaches a tenth of the series' highest starts no track: such is the noise in a
    frame from before the injection.
    """
    heights = {
        (frame, number): inclusion["peak"] - backgrounds[frame]
        for frame, inclusions in enumerate(frames)
        for number, inclusion in enumerate(inclusions)
    }
    faintest = FAINTEST * max(heights.values(), default=0.0)
    tracks: list[Track] = []

    def separation(inclusion: Inclusion, track: Track) -> float:
        """The distance between centres over the sum of the radii, at the nearest sighting.

        A tumour within an organ is not that organ, and nor is the organ beside it.
        """
        radius = ball_radius(inclusion["volume"], dim)
        return min(
            math.dist(inclusion["center"], other["center"])
            / (radius + ball_radius(other["volume"], dim))
            + (inclusion.get("tissue") != other.get("tissue")) * _OTHER_KIND
            for other in (frames[frame][number] for frame, number in track.items())
        )

    for frame, number in sorted(heights, key=lambda key: -heights[key]):
        inclusion = frames[frame][number]
        free = [(separation(inclusion, track), track) for track in tracks if frame not in track]
        least, nearest = min(free, key=lambda pair: pair[0], default=(math.inf, {}))
        if least < 1:
            nearest[frame] = number
        elif heights[frame, number] >= faintest and len(tracks) < MAX_INCLUSIONS:
            tracks.append({frame: number})
    return tracks
