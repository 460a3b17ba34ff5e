"""Okabe and Ito's colours, which colour-blind readers can tell apart on light and dark."""

BLUE, ORANGE, GREEN, VERMILLION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, GREY = "#56B4E9", "#CC79A7", "#808080"

_LIMIT_COLOURS = {
    "current": GREY,
    "voltage": SKY,
    "loss": VERMILLION,
    "peak": ORANGE,
    "segment": GREEN,
}
RIPPLE_COLOURS = ORANGE, BLUE, GREEN  # with none allowed, with some, and with any
STRATEGY_COLOURS = {"isc-aware": BLUE, "harmonic": PURPLE, "mtpa": ORANGE, "mtpv": GREEN}
STRATEGY_NAMES = {
    "isc-aware": "ISC-aware MTPA",
    "harmonic": "harmonic",
    "mtpa": "MTPA",
    "mtpv": "MTPV",
}


def limit_colour(name: str) -> str:
    return _LIMIT_COLOURS.get(name, PURPLE)
