"""Subtracts a sent probe from a look, and refuses the look if too much of the probe remains.

The probe arrives as the known symbols through a few filters, the paths, whose gains change with
time. The first two are the line's mean response and its derivative, which stands for timing. More
are added while the residual follows the pattern, as it does when a load switches an echo.
Distortion that is not linear cannot be told from noise.

To tell what remains of the probe, the residual is compared with the pattern and with a distant part
of the pattern, the control. Noise resembles neither more than the other.
"""

import numpy as np

from edgeplc.link.results import LinkStatus
from edgeplc.link.survey.band import power_of
from edgeplc.link.survey.figures import Baseband, Reals
from edgeplc.link.survey.mixture import CELL, Mixture, cell_sums, fit_mixture, trust_in
from edgeplc.link.survey.pattern_filter import (
    BLOCK,
    MAX_SEARCHED,
    PatternFilter,
    powers_by_lag,
    symbols_from,
)
from edgeplc.link.waveform import PERIOD

#: In a shorter look, the paths would take up more than 1% of the noise.
MIN_SYMBOLS = 8192
# Shares of the residual: less ends the search, and more (0.4 dB) makes the look useless.
_NEGLIGIBLE, _TOLERATED = 0.01, 0.1
# A path that explains less than this takes up more of the noise than of the probe.
_WORTH_A_PATH = 0.03
_MAX_PATHS, _MAX_ROUNDS = 5, 8
# A round that leaves more than this share of the power has gained nothing.
_NO_GAIN = 0.9
# With less than this share of the time away from edges, the rest does not stand for the line.
_MIN_KEPT = 0.6
# The pattern is sought in so many symbols, over which the receiver's carrier offset holds.
_SOUGHT_SYMBOLS = 2048
# A bin with this many times the median power holds a tone. Tones matter from this share on.
_TONE_BIN, _STRONG_TONES = 100, 0.7
# The first taps leave some of the probe around a tone, below this share of its peak.
_FIRST_TONE_RANGE, _ROUNDS_WITH_TONES = 1e-4, 3
_SHORT_SPAN_SYMBOLS = 8
_DEVIATIONS = 4.0
_POWER_ITERATIONS = 8
# Of 32,767 lags of noise, one passes this many times their mean once in two million looks.
_CLEAR_LAG = 25


def share_along(residual: Baseband, shape: Baseband, control: Baseband, symbols: int) -> float:
    """With a gain of its own in each span of so many symbols. It is 0 if it could be chance."""
    energy = cell_sums(power_of(residual), symbols)

    def likeness(other: Baseband) -> Reals:
        products = power_of(cell_sums(residual * other.conj(), symbols))
        return np.asarray(products / (energy * cell_sums(power_of(other), symbols) + 1e-300))

    by_chance = likeness(control)
    excess, deviation = likeness(shape) - by_chance, np.sqrt(2) * by_chance[energy > 0].std()
    # By time too, since strong impulses must not hide what spoils the quiet between them.
    return max(
        float(excess @ weights / weights.sum())
        if excess @ weights > _DEVIATIONS * deviation * np.sqrt(weights @ weights)
        else 0.0
        for weights in (energy, 1.0 * (energy > 0))
    )


def steady_share(residual: Baseband, pattern: PatternFilter) -> float:
    """Through one filter that holds for the whole look."""
    taps = pattern.correlation(residual) / residual.shape[1]
    return float(power_of(taps).sum() / 2 / power_of(residual).mean())


def changing_path(
    residual: Baseband, pattern: PatternFilter, control: PatternFilter
) -> tuple[float, Baseband]:
    """The share of the filter that best explains the residual block by block, and its taps.

    The taps come from every second block, and are judged on the others.
    """
    scales = (cell_sums(power_of(residual), BLOCK) + 1e-300)[::2, None] ** -0.25
    found, chance = (
        each.correlations(residual)[::2].reshape(-1, 2 * BLOCK) * scales
        for each in (pattern, control)
    )
    taps = found[np.argsort(power_of(found).sum(axis=1) - power_of(chance).sum(axis=1))[-1]]
    for _ in range(_POWER_ITERATIONS):
        taps = np.einsum("b,bt->t", np.einsum("bt,t->b", found.conj(), taps), found)
        taps /= np.linalg.norm(taps) + 1e-300
    taps = taps.reshape(2, BLOCK)
    signals = (residual, pattern.through(taps), control.through(taps))
    judged, shape, other = (s.reshape(2, -1, BLOCK)[:, 1::2].reshape(2, -1) for s in signals)
    return share_along(judged, shape, other, BLOCK // 2), taps


def share_at_other_lags(residual: Baseband, inverted: bool) -> float:
    """An echo later than the filter is long, or a transmitter that has started again."""
    values = residual[0, :MAX_SEARCHED]
    powers = powers_by_lag(values, inverted)
    return float(powers[powers > _CLEAR_LAG * powers.mean()].sum() / power_of(values).mean())


def remove_probe(
    look: Baseband, link: LinkStatus, symbol_rate_hz: float
) -> tuple[Baseband, Reals] | None:
    """The noise, and 1 or 0 for each sample that is kept or not. `link` is at the look's end."""
    blocks, inverted = look.size // (2 * BLOCK), bool(link.spectrum_inverted)
    signal: Baseband = look[look.size - 2 * BLOCK * blocks :].reshape(-1, 2).T
    carrier = (link.carrier_offset_hz or 0) / symbol_rate_hz
    index, carrier = _align(signal, carrier, inverted)
    # The rotation is made twice, since keeping it would raise the peak of memory.
    signal = signal * _rotation(carrier, blocks).conj()
    pattern, control = (PatternFilter(i, blocks, inverted) for i in (index, index + PERIOD // 3))
    rest, tones, kept, share = _subtract(signal, pattern, control)
    if kept.mean() < _MIN_KEPT or share > _TOLERATED:
        return None
    if share + share_at_other_lags(rest, inverted) > _TOLERATED:
        return None
    return ((rest + tones * kept) * _rotation(carrier, blocks)).T.reshape(-1), np.repeat(kept, 2)


def _rotation(cycles_per_symbol: float, blocks: int) -> Baseband:
    parts = (np.arange(2)[:, None, None] / 2, BLOCK * np.arange(blocks)[:, None], np.arange(BLOCK))
    half, block, symbol = (np.exp(2j * np.pi * cycles_per_symbol * part) for part in parts)
    return np.asarray(half * block * symbol).reshape(2, -1)


def _align(signal: Baseband, carrier: float, inverted: bool) -> tuple[int, float]:
    """The pattern's index at the first symbol, and the carrier offset in cycles a symbol."""
    count = signal.shape[1]
    values = signal[0] * _rotation(-carrier, count // BLOCK)[0]
    # Limiting keeps an impulse from outweighing the pattern.
    values /= np.maximum(abs(values), np.median(abs(values[::7]))) + 1e-300
    lags = powers_by_lag(values[-_SOUGHT_SYMBOLS:], inverted)
    index = int(lags.argmax()) - (count - _SOUGHT_SYMBOLS)
    gains = (values * symbols_from(index, count, inverted).conj()).reshape(-1, BLOCK).sum(axis=1)
    size = 2 ** (gains.size.bit_length() + 5)
    return index, carrier + np.fft.fftfreq(size, BLOCK)[abs(np.fft.fft(gains, size)).argmax()]


def _subtract(
    signal: Baseband, pattern: PatternFilter, control: PatternFilter
) -> tuple[Baseband, Baseband, Reals, float]:
    """The noise without strong tones, those, which symbols are kept, and the probe's share."""
    taps = pattern.correlation(signal) / signal.shape[1]
    taps += pattern.correlation(signal - pattern.through(taps)) / signal.shape[1]
    cells = signal.shape[1] // CELL
    gains, residual = np.ones((cells, 1), complex), signal - pattern.through(taps)
    fit = Mixture(gains, residual, np.ones(cells), np.zeros(cells))
    paths, tones, power = taps[None], np.zeros_like(signal), np.inf
    new_paths = [_derivative(taps)]
    for done in range(1, _MAX_ROUNDS + 1):
        # The fit would scatter a strong tone over the band, so it is set aside meanwhile.
        noise = fit.residual + tones
        tones = _tones_in(fit.residual * np.repeat(fit.kept, CELL) + tones, is_first=done == 1)
        residual = noise - tones
        trust = trust_in(residual) * fit.kept
        paths = _orthonormal([*_corrected(paths, fit.gains, residual, trust, pattern), *new_paths])
        # The fit needs several copies of the look, so these go first.
        del noise, residual, fit
        fit = fit_mixture(signal - tones, (pattern.through(taps) for taps in paths), trust + 1e-6)
        kept = np.repeat(fit.kept, CELL)
        residual = fit.residual * kept
        if not residual.any():
            return residual, tones, kept, 1.0
        share, taps = changing_path(residual, pattern, control)
        before, power = power, float(np.median(cell_sums(power_of(fit.residual), BLOCK)))
        is_stuck = power > _NO_GAIN * before
        # Less than half of it lies in the paths so far, each of which has a squared norm of 2.
        is_new = power_of(np.einsum("kpt,pt->k", paths.conj(), taps)).sum() < 1
        is_wanted = is_new and share >= _WORTH_A_PATH and len(paths) < _MAX_PATHS
        new_paths = [taps] if is_wanted else []
        share = max(share, steady_share(residual, pattern))
        is_ready = done >= _ROUNDS_WITH_TONES or not tones.any()
        if is_ready and (share < _NEGLIGIBLE or (is_stuck and not new_paths)):
            break
    shapes = pattern.through(paths[0]), control.through(paths[0])
    brief = share_along(residual, *shapes, _SHORT_SPAN_SYMBOLS)
    return residual / np.repeat(np.sqrt(1 - fit.absorbed), CELL), tones, kept, max(share, brief)


def _corrected(
    paths: Baseband, gains: Baseband, residual: Baseband, trust: Reals, pattern: PatternFilter
) -> Baseband:
    """One step of least squares on the taps, at these gains. The symbols are taken to be white."""
    weighted = gains.conj().T * trust
    slopes = np.array([pattern.correlation(residual * np.repeat(row, CELL)) for row in weighted])
    gram = CELL * np.einsum("ic,cj->ij", weighted, gains)
    gram += 1e-5 * gram[0, 0].real * np.eye(len(paths)) + 1e-300
    steps = np.linalg.solve(gram, slopes.reshape(len(paths), -1))
    return np.asarray(paths + steps.reshape(paths.shape))


def _orthonormal(paths: list[Baseband]) -> Baseband:
    """Each then makes a signal of power 1."""
    columns = np.linalg.qr(np.reshape(paths, (len(paths), -1)).T)[0]
    return np.asarray(np.sqrt(2) * columns.T.reshape(-1, 2, BLOCK))


def _derivative(taps: Baseband) -> Baseband:
    spectrum = np.fft.fft(taps.T.reshape(-1))
    return np.fft.ifft(spectrum * np.fft.fftfreq(spectrum.size)).reshape(-1, 2).T


def _tones_in(residual: Baseband, *, is_first: bool) -> Baseband:
    values = residual.T.reshape(-1)
    spectrum = np.fft.fft(values, 2 ** values.size.bit_length())
    powers = power_of(spectrum)
    is_tone = powers > _TONE_BIN * np.median(powers[::5])
    is_tone &= powers > is_first * _FIRST_TONE_RANGE * powers.max()
    if powers[is_tone].sum() < _STRONG_TONES * powers.sum():
        return np.zeros_like(residual)
    return np.fft.ifft(spectrum * is_tone)[: values.size].reshape(-1, 2).T
