"""A case as a linear problem, for those who bring their own algorithm."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from itertools import islice
from typing import cast

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fdot_prior.analysis.accuracy import nodal_error, relative_error, true_error
from fdot_prior.analysis.calibration import add_dye
from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.result import Fit
from fdot_prior.analysis.summary import Summary
from fdot_prior.arrays import Floats
from fdot_prior.backend.closing import Closeable
from fdot_prior.errors import InputError
from fdot_prior.inverse.measurement import assumed_noise, measurement
from fdot_prior.inverse.sensitivity import Sight
from fdot_prior.light.optodes import Optodes
from fdot_prior.workflow.calibration import case_calibration
from fdot_prior.workflow.collect import in_plane_of
from fdot_prior.workflow.context import PathName, Record
from fdot_prior.workflow.opening import opened_case
from fdot_prior.workflow.preparation import prepared
from fdot_prior.workflow.result import Result


class Problem(Closeable):
    """The problem of a case file: find the yield x with `model @ x` close to `ratios`.

    The files are read, the optics fitted and faulty readings found, as by `reconstruct_case`. The
    readings may be of fibres or of cameras, with continuous light. Construction and `result` are
    collective. `close`, or the end of a `with` block, frees the model.

    Args:
        case: The case file.
        overrides: As `--set` takes them.
        frame: Of a time series, counted from 1.

    Attributes:
        model: The `ForwardModel`, at the fitted optics. A yield lies at its `points`.
            With bands it is a `SpectralModel`, and the readings are those of each band in turn.
        mesh: The DOLFINx mesh, such as for an `EdgePrior`.
        ratios: The normalised Born ratios, less the stated dark levels, gains, leak and blank.
            Those that the default method fits along with its image are still in them.
        weights: One over each ratio's standard deviation; only in proportion to it if the case
            states no noise. A missing or faulty reading has the weight 0, and the ratio 0.
        noise_norm: The expected norm of the weighted noise, or None if the case states no noise.
        findings: What was noticed about the set-up and the readings.
    """

    def __init__(self, case: PathName, *, overrides: Sequence[str] = (), frame: int = 1) -> None:
        with (
            ExitStack() as stack,
            Record() as record,
            opened_case(case, overrides, MPI.COMM_WORLD) as experiment,
        ):
            frames = experiment.measured.frames
            if frames[0].modulation is not None:
                raise InputError("a Problem takes continuous light only, and this has phases")
            if frame not in range(1, len(frames) + 1):
                raise InputError(f"frame is {frame!r}, but the frames are 1 to {len(frames)}")
            self._calibration = experiment.on_root(
                lambda: case_calibration(experiment.case.analysis)
            )
            ready = stack.enter_context(prepared(experiment, record))
            inspection = next(islice(ready.inspections(), frame - 1, None))
            self.model, self.mesh = ready.model, experiment.domain.mesh
            solver = experiment.resolved.solver
            data = measurement(self.model, inspection, experiment.noise, solver)
            term = data.term()
            self.ratios: Floats = data.g
            self.weights: Floats = term.weights
            self.noise_norm: float | None = term.noise_norm
            for finding in (*inspection.findings, assumed_noise(inspection, experiment.noise)):
                if finding and finding not in record.findings:
                    finding.report()
            self.findings = list(record.findings)
            self._experiment, self._addresses = experiment, inspection.frame.readings.addresses
            self._band = data.layout.band
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()

    def result(self, x: ArrayLike) -> Result:
        """Your yield `x`, in 1/mm, as a `Result` to draw and to measure. Every rank gets it whole.

        Its summary has the amounts, the weighted `misfit`, and the errors against the case's
        phantom. It has no verdict, no intervals and no record of a solve.
        """
        experiment, model, weights = self._experiment, self.model, self.weights
        x = np.asarray(x, dtype=float)
        faulty = x.shape != (len(model.points),) or not np.isfinite(x).all()
        if experiment.comm.allreduce(faulty, MPI.LOR):
            raise InputError(f"x needs a finite number for each of {len(model.points)} points")
        predicted, used = model.matvec(x), weights > 0
        values = experiment.gather(x)
        seen = experiment.gather(Sight.through(model, weights > 0).sensitivity)
        fit = Fit(
            self._addresses[used],
            self.ratios[used],
            predicted[used],
            np.zeros(used.sum(), bool),
            experiment.instrument.image_shape,
            band=self._band[used] if model.band_names else None,
        )
        residual, data = np.linalg.norm(weights * [self.ratios - predicted, self.ratios], axis=1)

        def whole() -> Result:
            assert values is not None and seen is not None
            inputs, case = experiment.inputs, experiment.case
            mesh, truth = inputs.mesh, inputs.truth
            numbers = quantities(mesh, values, seen, None, inputs.regions)
            if self._calibration:
                add_dye(numbers, self._calibration)
            summary = {
                **numbers,
                "kind": case.data.kind,
                "bands": [{"name": name} for name in model.band_names],
                "dimension": mesh.dim,
                "misfit": float(residual / (data or 1.0)),
                "error": relative_error(mesh, values, truth),
                "nodal_error": nodal_error(mesh, values, truth),
                "true_error": true_error(mesh, values, case.phantom, inputs.label_volume),
                "findings": [asdict(finding) for finding in self.findings],
                "settings": case.model_dump(mode="json"),
            }
            fibres = model.detectors
            detectors = in_plane_of(mesh, fibres) if isinstance(fibres, Optodes) else None
            optodes = in_plane_of(mesh, model.sources), detectors
            return Result(mesh, values, seen, truth, *optodes, fit, cast(Summary, summary))

        return experiment.from_root(whole)
