"""A case's calibration: a known factor, or one from the result of a reference sample."""

import logging

from fdot_prior.analysis.calibration import from_reference
from fdot_prior.analysis.quantities import Calibration, Quantities, quantities
from fdot_prior.analysis.settings import AnalysisSettings, ReferenceSample
from fdot_prior.errors import InputError, bad_input
from fdot_prior.findings import report
from fdot_prior.io.output.results import load_result

logger = logging.getLogger(__name__)


def case_calibration(settings: AnalysisSettings) -> Calibration | None:
    sample = settings.calibration
    if not isinstance(sample, ReferenceSample):
        return None if sample is None else Calibration(factor=sample)
    result = load_result(sample.reference)
    found: Quantities = result.summary
    if "amount" not in found:  # Older results have none.
        found = quantities(result.mesh, result.values, result.sensitivity)
    try:
        calibration = from_reference(sample, found, float(result.mesh.node_volumes.sum()))
    except InputError as error:
        raise bad_input(sample.reference, str(error), "as analysis.calibration") from None
    verdict = "interrupted" if result.summary.get("interrupted") else result.summary.get("verdict")
    if verdict not in (None, "good"):
        report(
            "reference-sample",
            "doubtful",
            f"The result of the reference sample is {verdict}, so dye and concentration may be "
            f"wrong. See the warnings in {sample.reference}, and repeat that run",
        )
    if settings.intervals and "interval" not in calibration:
        report(
            "reference-sample",
            "note",
            "The intervals of dye and concentration leave out the error of the reference sample. "
            "To include it, reconstruct that sample with analysis.intervals = true",
        )
    logger.info("By the reference sample, 1 µM has a yield of %.4g/mm", calibration["factor"])
    return calibration
