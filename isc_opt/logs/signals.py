"""Which column holds which signal, and in which unit."""

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping

from isc_opt._errors import InputError

# For each signal: its kind of unit, and other names that it goes by, in letters and digits only.
_SIGNALS = {
    "t": ("time", "time timestamp times seconds zeit mstoday"),
    "i_a": ("current", "iu i1 currenta phasecurrenta iabc1"),
    "i_b": ("current", "iv i2 currentb phasecurrentb iabc2"),
    "i_c": ("current", "iw i3 currentc phasecurrentc iabc3"),
    "i_alpha": ("current", "ial ialbt1 ialbtmeas1"),
    "i_beta": ("current", "ibt ibe ialbt2 ialbtmeas2"),
    "i_d": ("current", "daxiscurrent idq1"),
    "i_q": ("current", "qaxiscurrent idq2"),
    "u_a": ("voltage", "va voltagea uabc1 vabc1"),
    "u_b": ("voltage", "vb voltageb uabc2 vabc2"),
    "u_c": ("voltage", "vc voltagec uabc3 vabc3"),
    "u_alpha": ("voltage", "valpha ual ualbt1"),
    "u_beta": ("voltage", "vbeta ubt ube ualbt2"),
    "u_d": ("voltage", "vd daxisvoltage udq1 vdq1"),
    "u_q": ("voltage", "vq qaxisvoltage udq2 vdq2"),
    "theta_e": ("angle", "theta thetael thetaelec angle encoderposition"),
    "theta_m": ("angle", "thetamech"),
    "sin": ("ratio", "sine sintheta sincos1"),
    "cos": ("ratio", "cosine costheta sincos2"),
    "omega_e": ("speed", "omega omegael omegaelec we erpm electricomega"),
    "omega_m": ("speed", "omegamech wm"),
    "u_dc": ("voltage", "vdc vbus ubus inputvoltage"),
}
SIGNALS = tuple(_SIGNALS)
# The ways to give each quantity, best first.
_FORMS = {
    "current": ["i_a i_b i_c", "i_alpha i_beta", "i_a i_b", "i_a i_c", "i_b i_c", "i_d i_q"],
    "voltage": ["u_d u_q", "u_a u_b u_c", "u_alpha u_beta"],
    "angle": ["theta_e", "sin cos", "theta_m"],
    "time": ["t", ""],
    "speed": ["omega_e", "omega_m", ""],
    "link": ["u_dc", ""],
}
_UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "current": {"a": 1, "amp": 1, "amps": 1, "ampere": 1, "ma": 1e-3, "ka": 1e3},
    "voltage": {"v": 1, "volt": 1, "volts": 1, "mv": 1e-3, "kv": 1e3},
    "angle": {
        "rad": 1,
        "deg": math.pi / 180,
        "degree": math.pi / 180,
        "degrees": math.pi / 180,
        "turn": math.tau,
    },
    "speed": {
        "rad/s": 1,
        "rpm": math.pi / 30,
        "1/min": math.pi / 30,
        "hz": math.tau,
        "deg/s": math.pi / 180,
    },
    "ratio": {},
}
_IMPLIED_UNITS = {"mstoday": "ms", "erpm": "rpm", "encoderposition": "deg"}  # VESC Tool's names
_NOT_MEASURED = {"ref", "cmd", "set", "setpoint", "h", "max", "min"}


def _plain(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip(" []()").lower()
    return unit.replace("\u03bc", "u").replace("°", "deg")


def looks_like_unit(cell: str) -> bool:
    return any(_plain(cell) in table for table in _UNITS.values()) or cell[:1] in ("[", "(")


def _split_name(name: str, kind: str) -> tuple[list[str], str]:
    """The words of a column's name, without its number or path, and the unit in it."""
    name, unit = re.sub(r"^\d+[-_ ]| #\d+$", "", name), ""
    if match := re.fullmatch(r"(.+?)\s*[\[(](?!\d+\])([^\])]*)[\])]", name):
        name, unit = match[1], match[2]
    elif (match := re.fullmatch(r"(.{2,}?)(?:[_ ]| / )(\S+)", name)) and _plain(match[2]) in _UNITS[
        kind
    ]:
        # In current_a, the last letter is the phase.
        name, unit = (match[1], match[2]) if match[2] not in ("a", "v") else (name, "")
    name = name.replace("\u03b8", "theta").replace("\u03c9", "omega")
    return re.findall(r"[a-z0-9]+", re.split(r"[./]", name)[-1].lower()), unit


def candidates(signal: str, columns: list[str]) -> list[str]:
    """The columns named like the signal, or failing that, those whose names start like it."""
    kind, others = _SIGNALS[signal]
    aliases = {signal.replace("_", ""), *others.split()}
    words = {column: _split_name(column, kind)[0] for column in columns}
    if exact := [column for column in columns if "".join(words[column]) in aliases]:
        return exact
    taken = {
        name for s, (_, more) in _SIGNALS.items() for name in (s.replace("_", ""), *more.split())
    }
    return [
        column
        for column, parts in words.items()
        if "".join(parts) not in taken and (kind == "voltage" or not _NOT_MEASURED & set(parts))
        if any(
            "".join(parts[:k]) in aliases - {"t", "theta", "omega", "angle"}
            for k in range(1, len(parts))
        )
    ]


def check_signals(option: str, given: Mapping[str, str]) -> None:
    for signal in given:
        if signal not in _SIGNALS:
            raise InputError(f"{option}: unknown signal {signal!r}; known: {', '.join(SIGNALS)}")


def choose_columns(columns: list[str], given: Mapping[str, str]) -> dict[str, str]:
    """{signal: column} for one form of each quantity. A form that `given` names wins."""
    check_signals("column", given)
    for signal, column in given.items():
        if column not in columns:
            near = difflib.get_close_matches(column, columns, n=3) or columns[:60]
            raise InputError(
                f"there is no column {column!r} for {signal}; there are: {', '.join(near)}"
            )
    found = {s: [given[s]] if s in given else candidates(s, columns) for s in _SIGNALS}
    found = {
        s: [c for c in names if s in given or c not in given.values()] for s, names in found.items()
    }
    chosen: dict[str, str] = {}
    problems = []
    for quantity, texts in _FORMS.items():
        forms = [text.split() for text in texts]
        asked = {signal for form in forms for signal in form if signal in given}
        whole = [form for form in forms if asked <= set(form) and all(found[s] for s in form)]
        # A form with one column for each signal beats a better one that needs a guess.
        clear = [form for form in whole if all(len(found[s]) == 1 for s in form)]
        if not whole:
            ways = ", or ".join(" ".join(form) for form in forms if form)
            problems.append(f"found no {quantity} ({ways})")
        elif clear and (clear[0] or quantity != "time" or not found["t"]):
            chosen |= {signal: found[signal][0] for signal in clear[0]}
        else:
            problems += [
                f"{s} is ambiguous: {' or '.join(map(repr, found[s]))}"
                for s in whole[0]
                if found[s][1:]
            ]
    if problems:
        listed = ", ".join(columns[:60]) or "none"
        raise InputError(
            f"{'; '.join(problems)}. Map them with --column SIGNAL=NAME. Columns: {listed}"
        )
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"one column is mapped to two signals: {chosen}")
    return chosen


def scale_to_si(signal: str, column: str, stated: str, given: str | None) -> float:
    """From the user's unit or factor, else the file's unit, else that in the column's name."""
    kind = _SIGNALS[signal][0]
    words, in_name = _split_name(column, kind)
    unit = _plain(given or stated or in_name or _IMPLIED_UNITS.get("".join(words), ""))
    if given is None and (unit in ("", "-", "1") or kind == "ratio"):
        return 1.0
    try:
        scale = float(_UNITS[kind].get(unit, unit))
    except ValueError:
        scale = math.nan
    if not 0 < abs(scale) < math.inf:
        raise InputError(
            f"{unit!r} is not a unit of {kind}, for {signal} in column {column!r}. Give "
            f"--unit {signal}=UNIT, with {', '.join([*_UNITS[kind], 'a factor to SI'])}"
        )
    return scale
