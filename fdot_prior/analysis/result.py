"""A finished reconstruction as plain arrays: what is written, drawn and read back."""

from dataclasses import dataclass

from fdot_prior.analysis.summary import Summary
from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.findings import Finding, Verdict
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Fit:
    """Measured beside predicted ratios, one entry for each channel in use.

    Attributes:
        addresses: (channels, 2): each reading's row and column in its instrument's table. That is
            source by detector, or with cameras, image by pixel, counted row by row.
        outlier: The channels that were judged dead or saturated, and left out of the fit.
        image_shape: (images, rows, columns) with cameras, else None.
        excitation: As measured, where it could be compared with the model.
        modelled_excitation: The model's, times the fitted couplings.
        band: Each reading's emission band, counted from 0; None if the case has no bands.
    """

    addresses: Ints
    measured: Floats
    predicted: Floats
    outlier: Bools
    image_shape: tuple[int, int, int] | None = None
    excitation: Floats | None = None
    modelled_excitation: Floats | None = None
    band: Ints | None = None

    @property
    def pairs(self) -> Ints:
        """Another name for `addresses`."""
        return self.addresses

    @property
    def bands(self) -> int:
        return 1 if self.band is None else int(self.band.max()) + 1

    def rows(self, in_a_band: int) -> Ints:
        """Of the readings, if the bands' tables, of so many rows each, stand below one another."""
        return self.addresses[:, 0] + (0 if self.band is None else in_a_band * self.band)


@dataclass(frozen=True, eq=False)
class NodalImage:
    """A yield on one mesh. The attributes are those of `Result`."""

    mesh: Mesh
    values: Floats
    sensitivity: Floats
    truth: Floats | None
    baseline: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reconstruction. Nodal arrays follow `mesh.points`, the input's own node order.

    Attributes:
        values: The fluorescence yield, in 1/mm; of bioluminescence, the source in photons/s/mm³.
        sensitivity: How well the readings see each node, from 0 to 1.
        truth: The case's phantom at the nodes, if it has one.
        sources: Where the sources really were, after placement.
        detectors: The same for the detectors; None with cameras.
        summary: The contents of `summary.json`.
        refined: The image on its own mesh, refined at the edges, if there is one.
        mua: The absorption in 1/mm, if it was fitted.
        lifetime: In ns, from modulated or pulsed light; NaN where there is too little dye.
        dyes: The yield of each of several `[[dyes]]`, or of the two dyes of `data.lifetimes`.
        baseline: The yield without its compact inclusions: the tissues' levels, the skin and the
            smooth background. None if the image was not found in parts.
    """

    mesh: Mesh
    values: Floats
    sensitivity: Floats
    truth: Floats | None
    sources: Optodes
    detectors: Optodes | None
    fit: Fit
    summary: Summary
    refined: NodalImage | None = None
    mua: Floats | None = None
    lifetime: Floats | None = None
    dyes: tuple[Floats, ...] | None = None
    baseline: Floats | None = None

    def __repr__(self) -> str:
        counts = {"node": len(self.mesh.points), "reading": len(self.fit.measured)}
        counts["inclusion"] = len(self.summary["inclusions"])
        if regions := self.summary.get("regions"):
            counts["region"] = len(regions)
        listed = ", ".join(
            f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items()
        )
        return f"<Result: {self.verdict or 'no verdict'}, {self.mesh.dim}D, {listed}>"

    @property
    def verdict(self) -> Verdict | None:
        """None for a result that was stored without one."""
        return self.summary.get("verdict")

    @property
    def findings(self) -> list[Finding]:
        return [Finding(**finding) for finding in self.summary.get("findings", [])]

    @property
    def finest(self) -> NodalImage:
        """The image that pictures and statistics use."""
        own = NodalImage(self.mesh, self.values, self.sensitivity, self.truth, self.baseline)
        return self.refined or own
