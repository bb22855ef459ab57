"""Frame errors found without the product's prediction: by counting, and by a real decoder."""

import numpy as np
import reedsolo


def deinterleave(bits, code, depth):
    """Whole blocks of `bits` as codewords of symbols of bits."""
    block = depth * code.n * code.symbol_bits
    whole = bits[: bits.size // block * block].reshape(-1, code.n, depth, code.symbol_bits)
    return whole.transpose(0, 2, 1, 3).reshape(-1, code.n, code.symbol_bits)


def counted_failures(errors, code, depth):
    return deinterleave(errors, code, depth).any(axis=2).sum(axis=1) > code.t


def decoded_failures(errors, code, depth, seed):
    """Encodes random data with reedsolo, interleaves, corrupts, and decodes it."""
    codec = reedsolo.RSCodec(code.n - code.k, nsize=code.n, c_exp=code.symbol_bits)
    blocks = errors.size // (depth * code.n * code.symbol_bits)
    shape = (blocks * depth, code.k)
    data = np.random.default_rng(seed).integers(2**code.symbol_bits, size=shape).tolist()
    words = np.array([list(codec.encode(bytearray(message))) for message in data])
    weights = 1 << np.arange(code.symbol_bits)
    interleaved = words.reshape(blocks, depth, code.n).transpose(0, 2, 1)
    sent = (interleaved[..., None] & weights > 0).ravel()
    received = deinterleave(sent ^ errors[: sent.size], code, depth) @ weights
    return np.array([_decode(codec, w) != m for w, m in zip(received.tolist(), data, strict=True)])


def _decode(codec, word):
    try:
        return list(codec.decode(bytearray(word))[0])
    except reedsolo.ReedSolomonError:
        return None


def rate_and_error(failures, batches=20):
    """The failure rate and its standard error. Batches allow for frames that fail together."""
    rates = [batch.mean() for batch in np.array_split(failures, batches)]
    return failures.mean(), np.std(rates, ddof=1) / np.sqrt(batches)
