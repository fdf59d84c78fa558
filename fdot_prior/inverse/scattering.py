"""The Gauss-Newton step that fits the bulk mua and musp to amplitudes and phases together.

Amplitudes fix about the product of the two, and phases their quotient.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Floats
from fdot_prior.instrument.comparison import LEAST_SPREAD
from fdot_prior.inverse.absorption import LONGEST_STEP, Absorption, Linearised
from fdot_prior.light.modulated_model import ModulatedModel
from fdot_prior.solver.gauss_newton import Step


def bulk_step(problem: Linearised, precision: float) -> Step[Absorption] | None:
    """None if neither ln(mua) nor ln(musp) would change by `precision`."""
    iterate, amplitudes, phases = (
        problem.iterate,
        problem.agreement.strict,
        problem.agreement.phases,
    )
    model = iterate.model
    assert isinstance(model, ModulatedModel)
    assert phases is not None
    row, scatter = int(model.omegas[0] == 0), max(problem.agreement.loose.spread, LEAST_SPREAD)

    def stacked(of_amplitudes: Floats, angles: Floats) -> Floats:
        of_phases = phases.without_delays(phases.weights * angles)
        return np.concatenate([of_amplitudes / scatter, of_phases / phases.scatter])

    def residual(at: Absorption) -> Floats:
        assert isinstance(at.model, ModulatedModel)
        turned = np.angle(at.model.complex_excitation[row] * phases.modelled.conj())
        return stacked(problem.residual_at(at.model), phases.residual - turned)

    # More scattering does what more of all other losses would do, but for a common factor.
    tissue = model.tissue
    by_mua = (tissue.fitted_mua, tissue.fitted_mua)
    by_musp = (tissue.losses(model.omegas[0]), tissue.losses(model.omegas[row]))
    columns = [
        stacked(
            amplitudes.without_couplings(-amplitudes.weights * model.forward(0, first).real),
            -model.forward(row, lowest).imag,
        )
        for first, lowest in (by_mua, by_musp)
    ]
    change = np.linalg.lstsq(np.column_stack(columns), residual(iterate))[0]
    if np.abs(change).max() < precision:
        return None
    change *= min(LONGEST_STEP / np.abs(change).max(), 1.0)

    def taken(share: float) -> Absorption:
        mua, musp = np.exp(share * change)
        return replace(iterate, scale=iterate.scale * mua, scattering=iterate.scattering * musp)

    return Step(taken, lambda at: float(norm(residual(at))))
