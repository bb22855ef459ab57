"""A score in words, for the terminal, the console and the report."""

from edgeplc.model.forecast.score import Forecast


def percent(rate: float) -> str:
    return f"{100 * rate:.{2 if rate < 0.1 else 3}g}%"


def score_text(forecast: Forecast) -> str:
    return (
        f"{percent(forecast.predicted_frame_error_rate)} of {forecast.frames:,.0f} frames "
        f"predicted lost, {percent(forecast.counted_frame_error_rate)} counted"
    )


def frames_text(forecast: Forecast) -> str:
    code = forecast.codes[0]
    symbols = "bits" if code.symbol_bits == 1 else f"symbols of {code.symbol_bits} bits"
    return (
        f"A frame has {code.n} {symbols}, interleaved and not, and corrects as many as leave a few "
        "in a hundred lost."
    )
