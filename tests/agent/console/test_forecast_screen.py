from msgspec.structs import replace

from edgeplc.agent.console.screens import model_screen
from edgeplc.messages.model_document import document_of_forecast
from edgeplc.model.forecast.score import Forecast, ReferenceScore
from support.console import daemon_state


def test_the_model_screen_shows_the_score_and_a_surge():
    score = Forecast(1200, 900, (ReferenceScore(255, 8, 8, 6, 0.031, 0.124),) * 2)
    plain = daemon_state()
    document = replace(plain.models["qpsk"], forecast=document_of_forecast(score), overtaken=True)
    shown = "\n".join(model_screen(daemon_state(models={"qpsk": document}), "qpsk"))
    assert "3.1% of 1,200 frames predicted lost, 12.4% counted" in shown
    assert "A surge of errors" in shown
    assert "surge" not in "".join(model_screen(plain, "qpsk"))
