"""The coarse model of the readings, whose evidence sets every weight.

    readings = nuisances(light(parts of the yield)) + noise

It is small enough for dense algebra. Its compact part is a few hats of a grid, and the inclusions
of an earlier image. They say how much dye lies where. Lagged diffusivity then finds its shape.
Each dye has all the parts, and one fit holds them all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag, norm
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.instrument.nuisances import Nuisances
from fdot_prior.instrument.uncertainty import ENOUGH_TO_LEARN
from fdot_prior.inverse.data_term import Measurement, WeightedTerm, separate_terms
from fdot_prior.inverse.design import Columns, FurtherColumns, bins_of, numbered
from fdot_prior.inverse.yield_parts import Inclusions, YieldParts
from fdot_prior.solver.evidence import SIGNIFICANT, Evidence, Part, maximise_evidence

# The noise, the outliers and the gains are learnt in this many passes at most. They have settled
# when the weights change by less than this share, and the fit by less than this share of the noise.
MOST_PASSES, SETTLED = 6, 0.25
# A dark level looks like dye in the middle of a ring, and a leak and the skin's glow like the error
# of short pairs. So each must be this much clearer than other parts.
MIMIC_CAUTION = 2.0
# The smooth part's standard deviation is at most this share of the levels' mean.
UNEVENNESS = 0.5
# A smooth part is no background if it takes more than this share of the baseline away again.
NEGATIVE = 0.15
# Nor if fewer hats than this could take its place.
STRAYS = 3
COMPACT = "hats", "inclusions", "changes"
Offers = Sequence[Inclusions] | None
NOTHING = Evidence(np.zeros(0), np.zeros(0), np.zeros(0), 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class CoarseFit:
    """
    Attributes:
        inclusions: For each dye, those that were offered beside the hats.
        priors: By the name of a part or a nuisance, its columns in `gram` and in `evidence`.
        rows: From the readings to the weighted bins.
        of_grid, others: The columns of the hats, the levels and the smooth part; and the rest.
        gram: Of all columns, and then of the data.
        dye: The one whose parts are meant by their plain names.
    """

    parts: YieldParts
    term: WeightedTerm
    inclusions: Offers
    priors: dict[str, Part]
    rows: csr_array
    of_grid: Columns
    others: FurtherColumns
    gram: Floats
    evidence: Evidence
    dye: int = 0

    @cached_property
    def dyes(self) -> list[Self]:
        """The same fit, with each dye in view."""
        count = len(self.of_grid.spectra)
        return [self] if count == 1 else [replace(self, dye=dye) for dye in range(count)]

    def separated(self) -> list[Self]:
        """As `dyes`, each with a term in which the other dyes are fixed. Collective."""
        if len(self.dyes) == 1:
            return [self]
        terms = separate_terms(self.term, [own.yield_ for own in self.dyes])
        return [replace(own, term=term) for own, term in zip(self.dyes, terms, strict=True)]

    def signal(self, term: WeightedTerm) -> Floats:
        """The ratios of all dyes' yields. Collective."""
        each = [term.of_dye(own.dye).measurement.A.matvec(own.yield_) for own in self.dyes]
        return np.sum(each, axis=0)

    def prior(self, name: str) -> Part | None:
        return self.priors.get(_key(name, self.dye)) or self.priors.get(name)

    def columns(self, name: str) -> Ints:
        return part.columns if (part := self.prior(name)) else np.zeros(0, dtype=int)

    def means(self, name: str) -> Floats:
        return self.evidence.means[self.columns(name)]

    @property
    def has_compact(self) -> bool:
        return any(self.means(name).any() for name in COMPACT)

    @property
    def shows_dye(self) -> bool:
        on_the_grid = self.evidence.means[: len(self.of_grid)].any()
        return bool(on_the_grid) or any(own.has_compact for own in self.dyes)

    def spreads_beside_compact(self) -> Floats:
        """Each column's prior standard deviation, and zero for the compact part's."""
        spreads = np.sqrt(self.evidence.variances)
        for name in COMPACT:
            spreads[self.columns(name)] = 0.0
        return spreads

    @cached_property
    def compact(self) -> Floats:
        f = self.means("hats") @ self.parts.hats
        own = self.inclusions[self.dye] if self.inclusions else None
        return (
            f + self.means("inclusions") @ own.shapes + self.means("changes") @ own.changes
            if own
            else f
        )

    @cached_property
    def baseline(self) -> Floats:
        """All but the compact part."""
        smooth = self.parts.smooth @ self.means("smooth") @ self.parts.hats
        return smooth + self.means("levels") @ self.parts.level_shapes

    @property
    def yield_(self) -> Floats:
        return self.compact + self.baseline

    @cached_property
    def tissue_yield(self) -> Floats:
        """That of the labels' levels."""
        labelled = [isinstance(name, int) for name in self.parts.levels]
        return (labelled * self.means("levels")) @ self.parts.level_shapes

    @cached_property
    def signal_per_amount(self) -> float:
        """|W A f| for a unit amount in one hat: the geometric mean over the compact part's dye."""
        amounts = self.parts.amounts(np.abs(self.compact))
        signals = np.sqrt(self.gram.diagonal()[self.columns("hats")]) / self.parts.volumes
        logs = np.log(signals.clip(min=np.finfo(float).tiny))
        return float(np.exp(np.average(logs, weights=amounts if amounts.any() else None)))

    def products(self, vectors: Floats) -> Floats:
        """(columns, vectors): of every column with each row of `vectors`, in weighted bins."""
        return np.vstack([self.of_grid.times(vectors), self.others.times(vectors)])


class CoarseModel:
    """The readings of the parts, found once for any number of frames. Collective."""

    def __init__(self, parts: YieldParts, data: Measurement, threads: int) -> None:
        self._threads = threads
        self.parts, self._bins = parts, bins_of(data.layout, data.usable)
        self._source: object = None
        self._offered: dict[tuple[Inclusions, ...], dict[str, Floats]] = {}

    def fit(
        self, term: WeightedTerm, inclusions: Offers, last: CoarseFit | None = None
    ) -> CoarseFit:
        """Without `inclusions`, no gains and no shared noise: they would make up for the hats."""
        term = term.of_dye(0)
        signal = 0.0 * term.g if last is None else last.signal(term)
        for left in reversed(range(MOST_PASSES)):
            fit = self._one_pass(term, signal, inclusions, last)
            before, signal = signal + term.nuisances.added(signal), fit.signal(term)
            last, term = fit, term.learnt(fit.yield_, _fitted(term.nuisances, fit), signal)
            if term.measurement is not fit.term.measurement:
                signal = fit.signal(term)
            term = term.with_shared_noise(signal) if inclusions else term
            predicted = signal + term.nuisances.added(signal)
            # The gains' columns have lagged behind the signal.
            lag = term.weights * (predicted - before) * (term.nuisances.factors - 1)
            is_linear = (
                norm(lag) <= SETTLED * norm(term.weights * (predicted - term.measurement.g)) / 2
            )
            if not left or (
                is_linear
                and _alike(
                    term.weights,
                    fit.term.weights,
                    term.uncertainty.correlation,
                    fit.term.uncertainty.correlation,
                )
            ):
                break
        if inclusions is None or inclusions[0].are_drafts:
            fit = _reshaped(fit) if inclusions else _filled_out(fit)
        return replace(fit, term=replace(term, nuisances=_fitted(term.nuisances, fit)))

    def _responses_to(self, data: Measurement) -> Floats:
        """For a dye whose spectrum is 1 in every band."""
        source = data.model if data.model.band_names else data.A.matvec
        if source != self._source:
            flat = data.with_spectrum(np.ones(data.layout.bands)).A
            with data.model.stored():
                self._responses = flat.responses(self.parts.shapes, self._bins)
            self._source, self._offered = source, {}
        return self._responses

    def _responses_of(self, term: WeightedTerm, inclusions: Offers) -> dict[str, Floats]:
        """The same in every pass, unless the light changes."""
        if (offers := tuple(inclusions or ())) not in self._offered:
            found = {
                _key(name, dye): term.of_dye(dye).measurement.A.responses(shapes, self._bins)
                for dye, own in enumerate(offers)
                for name, shapes in (("inclusions", own.shapes), ("changes", own.changes))
            }
            self._offered = {offers: found}
        return self._offered[offers]

    def _one_pass(
        self,
        term: WeightedTerm,
        signal: Floats,
        inclusions: Offers,
        last: CoarseFit | None,
    ) -> CoarseFit:
        """Linearised at the ratios `signal` of the last pass's yield."""
        data, nuisances, parts, bins = term.measurement, term.nuisances, self.parts, self._bins
        trusted = term.weights > 0
        variances = bins.power(2) @ (trusted / np.where(trusted, term.weights, 1.0) ** 2)
        weights = (bins @ trusted) / np.sqrt(np.where(variances > 0, variances, 1.0))
        factors, J = (bins @ nuisances.factors).clip(min=1e-6), self._responses_to(data)
        dyes = data.model.spectra, term.uncertainty.correlation
        of_grid = Columns(J, weights * factors, parts.smooth, *dyes, parts.domain, self._threads)
        if (
            last
            and last.of_grid.unscaled is J
            and _alike(
                last.of_grid.scales, of_grid.scales, last.of_grid.correlation, of_grid.correlation
            )
        ):
            of_grid = last.of_grid  # Its Gram matrix is the dearest step.
        rows = csr_array(bins.multiply((of_grid.scales / factors)[:, None]))
        rows = csr_array(of_grid.shared.whitening @ rows) if of_grid.correlation else rows

        kinds = {
            n: kind
            for n, kind in nuisances.kinds.items()
            if inclusions is not None or not kind.relative
        }
        blocks = {name: nuisances.columns(name, signal) for name in kinds}
        # A reading that is left out must not spoil its bin.
        g = np.where(trusted, data.g - nuisances.added(signal) - signal, 0.0)
        g += nuisances.factors * signal + sum(blocks[n] @ v for n, v in nuisances.values.items())
        dense = {
            n: of_grid.weighted(own) for n, own in self._responses_of(term, inclusions).items()
        }
        dense |= {name: (rows @ own).T.toarray() for name, own in blocks.items() if name != "gains"}
        count, sizes = rows.shape[0], {name: len(own) for name, own in dense.items()}
        gains, centrings = csr_array((0, count)), np.zeros((0, 0))
        if "gains" in blocks:
            # One gain may stand apart from their common spread.
            gains, mixtures = csr_array((rows @ blocks["gains"]).T), _centrings(term)
            centrings = np.hstack(list(mixtures.values()))
            sizes |= dict.fromkeys(mixtures, gains.shape[0])
        others = FurtherColumns(
            np.vstack([np.zeros((0, count)), *dense.values()]), gains, centrings
        )
        gram = others.gram_beside(of_grid, rows @ g)
        priors = _priors(parts, len(of_grid.spectra), sizes, nuisances)
        fit = CoarseFit(parts, term, inclusions, priors, rows, of_grid, others, gram, NOTHING)
        start = last.evidence if last and last.inclusions is inclusions else None
        return _with_backgrounds(fit, last, start)


def _key(name: str, dye: int) -> str:
    return f"{name} of dye {dye}" if dye else name


def _priors(
    parts: YieldParts, dyes: int, others: dict[str, int], nuisances: Nuisances
) -> dict[str, Part]:
    """With the smooth parts left out. `others` holds the number of columns of each name."""
    sizes = {
        "hats": len(parts.places),
        "levels": len(parts.levels),
        "smooth": parts.smooth.shape[1],
    }
    columns = numbered(
        {_key(n, dye): size for dye in range(dyes) for n, size in sizes.items()} | others
    )
    priors = {
        name: Part(
            own,
            nuisances.kinds[name].largest if name in nuisances.kinds else None,
            signed=name == "odd_gains",
            caution=MIMIC_CAUTION if name in ("dark", "bleed_through") else 1.0,
        )
        for name, own in columns.items()
    }
    for dye in range(dyes):
        levels, smooth, inclusions, changes, skin = (
            _key(name, dye) for name in ("levels", "smooth", "inclusions", "changes", "skin")
        )
        priors[levels] = Part(columns[levels], caution=parts.caution)
        priors[smooth] = Part(columns[smooth], largest=0.0)
        priors[_key("unseen", dye)] = Part(columns[levels][parts.unseen_levels], largest=0.0)
        if inclusions in priors:
            priors[inclusions] = priors[inclusions].at(priors["hats"].threshold)
            priors[changes] = Part(columns[changes], signed=True)
        if "skin" in parts.levels:
            own = columns[levels][[parts.levels.index("skin")]]
            priors[skin] = Part(own, caution=MIMIC_CAUTION * parts.caution)
    return priors


def _again(fit: CoarseFit, changed: dict[str, Part], start: Evidence | None) -> CoarseFit:
    """With the evidence's maximum for these priors. Later ones take columns over from earlier."""
    rows, least = int(np.count_nonzero(fit.of_grid.scales)), fit.term.least_noise
    priors, is_known = list((fit.priors | changed).values()), rows < ENOUGH_TO_LEARN and least > 0
    return replace(fit, evidence=maximise_evidence(fit.gram, rows, priors, least, start, is_known))


def _with_backgrounds(fit: CoarseFit, last: CoarseFit | None, start: Evidence | None) -> CoarseFit:
    """Dyes keep the smooth parts that they had. The others are offered one, the brightest first."""
    had = {
        own.dye: own.priors[_key("smooth", own.dye)].largest
        for own in (last.dyes if last else ())
        if own.means("smooth").any()
    }
    best = (had and _with_smooth(fit, had, start)) or _again(fit, {}, None if had else start)
    left = [own.dye for own in fit.dyes if own.dye not in had]
    while left:
        # A background raises some level. If it is real, it also spares hats far from all others.
        level, dye = max((fit.parts.seen_mean(best.dyes[dye].baseline), dye) for dye in left)
        left.remove(dye)
        if level and (smooth := _with_smooth(best, {dye: UNEVENNESS * level}, None)):
            strays = np.count_nonzero(best.dyes[dye].means("hats")[~_near(smooth.dyes[dye], 2)])
            best = smooth if fit.inclusions or strays >= STRAYS else best
    return best


def _with_smooth(
    fit: CoarseFit, largest: Mapping[int, float | None], start: Evidence | None
) -> CoarseFit | None:
    """With these dyes' smooth parts, each about the body's level. None if one is no background,
    but negative in many places: then it has only made up for the shape of the compact part."""
    parts, priors = fit.parts, dict(fit.priors)
    for dye, own in ((dye, fit.dyes[dye]) for dye in largest):
        priors[_key("smooth", dye)] = Part(own.columns("smooth"), largest[dye])
        priors[_key("body", dye)] = Part(own.columns("levels")[:1]).at(1.0)
    fit = _again(replace(fit, priors=priors), {}, start)
    for own in (fit.dyes[dye] for dye in largest):
        seen = parts.sight.sensitivity * own.baseline
        above, below = (parts.amounts(part.clip(min=0)).sum() for part in (seen, -seen))
        # The negative yield will be cut off, and must not take more than the noise with it.
        cut, hats = parts.amounts(own.baseline.clip(max=0)) / parts.volumes, own.columns("hats")
        noise = fit.evidence.noise**2 * np.count_nonzero(fit.of_grid.scales)
        spoils = cut @ fit.gram[hats].take(hats, axis=1) @ cut > noise
        if not own.means("smooth").any() or below > NEGATIVE * above or spoils:
            return None
    return fit


def _near(fit: CoarseFit, steps: int) -> Bools:
    """The hats within so many steps of one that is kept."""
    places = fit.parts.places
    return KDTree(places[fit.means("hats") > 0]).query(places, p=np.inf)[0] <= steps


def _filled_out(fit: CoarseFit) -> CoarseFit:
    """One hat among many must stand out to show an inclusion. Those around it need less."""
    near = {
        _key("near", own.dye): Part(own.columns("hats")[_near(own, 1)]).at(SIGNIFICANT)
        for own in fit.dyes
        if own.has_compact
    }
    return _again(fit, near, fit.evidence) if near else fit


def _reshaped(fit: CoarseFit) -> CoarseFit:
    """A draft that is kept may move and grow without further proof.

    It may also be too wide, and a smooth part then hides that it holds too much. So there its core
    comes first, and the whole must be significant beside that.
    """
    evidence, priors = fit.evidence, {}
    for own in fit.dyes:
        both = own.columns("inclusions").reshape(2, -1)
        if not (kept := evidence.means[both].any(axis=0)).any():
            continue
        changes = own.columns("changes").reshape(len(kept), -1)[kept].ravel()
        priors[_key("free", own.dye)] = Part(changes, signed=True).at(1.0)
        if own.means("smooth").any():
            wholes, cores = both[:, kept]
            priors[_key("wholes", own.dye)] = Part(wholes).at(SIGNIFICANT)
            priors[_key("cores", own.dye)] = Part(cores).at(1.0)
            stay = ~np.isin(np.arange(len(evidence.means)), [*wholes, *changes])
            evidence = replace(
                evidence, means=evidence.means * stay, variances=evidence.variances * stay
            )
    return _again(fit, priors, evidence) if priors else fit


def _alike(weights: Floats, others: Floats, correlation: float, other: float) -> bool:
    """Whether the same readings count, and nearly as much."""
    used = weights > 0
    same = bool((used == (others > 0)).all())
    same &= abs(np.log((1 - correlation) / (1 - other))) / 2 < SETTLED
    return same and float(np.sqrt(np.mean(np.log(weights[used] / others[used]) ** 2))) < SETTLED


def _centrings(term: WeightedTerm) -> dict[str, Floats]:
    """Only the image may scale all readings at once, so a group's gains in a band average zero.

    Odd gains count in it by their signal. Else that of a blind optode would scale all the others.
    """
    layout = term.measurement.layout
    signals = term.g**2 @ layout.incidence
    return {
        name: block_diag(
            *(
                np.eye(len(w)) - w / (w.sum() or 1.0)
                for group in layout.by_group(shares)
                for w in np.split(group, layout.bands)
            )
        )
        for name, shares in {"gains": np.ones(len(signals)), "odd_gains": signals}.items()
    }


def _fitted(nuisances: Nuisances, fit: CoarseFit) -> Nuisances:
    values = {name: fit.means(name) for name in nuisances.kinds if name in fit.priors}
    spreads = {n: float(np.sqrt(fit.evidence.variances[fit.columns(n)].max())) for n in values}
    if "gains" in values:
        values["gains"] = np.sum([own @ fit.means(n) for n, own in _centrings(fit.term).items()], 0)
    return replace(nuisances, values={n: v for n, v in values.items() if v.any()}, spreads=spreads)
