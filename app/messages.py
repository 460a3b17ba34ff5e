"""The package's messages and users' text, made fit for a page."""

import math
import re

from isc_opt import Motor

# A word in which neither Markdown nor Streamlit finds a link, an emoji, a formula or an arrow.
_INERT = re.compile(r"""[("']*[+-]?[^\W_]+(?:[_.,/'^=+-][^\W_]+)*[)"'%]*[,.;:?]?|[%=/≤≥][),.;]?""")
_COLUMNS = 'under "Columns and units"'
_PAGE_WORDS = {
    r"with --column (?:SIGNAL|\w+)=NAME": _COLUMNS,
    r"--unit (\w+)=UNIT": rf"the unit of \1 {_COLUMNS}",
    r"--unit (\w+=[\w./]*\w(?:, \w+=\w+)*)": rf"\1 {_COLUMNS}",
    r"--(?:column|unit)\b": '"Columns and units"',
    r"with --period": 'in "Time step"',
    r"--period": '"Time step"',
    r"\[limits\] (\w+)": r"\1, on the Motor page,",
    r"in the motor file": "on the Motor page",
    r"Check the motor file": "Check the Motor page",
}
_SPEED = re.compile(r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?) rad/s")


def plain(text: str) -> str:
    """Text that Markdown shows as it is. Even escaped, an address would become a link."""

    def shown(word: str, first: bool) -> str:
        starts_a_list = first and re.fullmatch(r"\d+[.)]", word)
        if _INERT.fullmatch(word) and "www." not in word.lower() and not starts_a_list:
            return word
        fence = "`" * (1 + max(map(len, re.findall("`+", word)), default=0))
        return f"{fence} {word} {fence}"

    return " ".join(shown(word, not number) for number, word in enumerate(text.split()))


def in_page_words(message: str) -> str:
    """The page's fields in place of the command line's flags."""
    for flag, words in _PAGE_WORDS.items():
        message = re.sub(flag, words, message)
    return re.sub(
        r"(?<=[ (])--([a-z]+(?:-[a-z]+)*)\b",
        lambda flag: f'"{flag[1].replace("-", " ").capitalize()}"',
        message,
    )


def rpm_per_rad_s(motor: Motor) -> float:
    """Of the shaft, for each electrical rad/s."""
    return 30 / (math.pi * motor.pole_pairs)


def _rounded(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def speed_text(motor: Motor, omega_e: float) -> str:
    return f"{_rounded(omega_e * rpm_per_rad_s(motor))} rpm ({_rounded(omega_e)} rad/s)"


def with_rpm(motor: Motor, message: str) -> str:
    """Each electrical speed in a message, in rpm as well."""
    if "rpm" in message or "bandwidth" in message:
        return message
    return _SPEED.sub(lambda speed: speed_text(motor, float(speed[1])), message)
