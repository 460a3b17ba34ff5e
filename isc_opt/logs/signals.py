"""Which column holds which signal, and in which unit."""

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from isc_opt._errors import InputError

# For each signal: its kind of unit, and other names that it goes by, in letters and digits only.
_SIGNALS = {
    "t": ("time", "time timestamp times seconds zeit mstoday xvalue tout"),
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
    "u_ab": ("voltage", "vab uuv vuv u12 v12 ul1l2 vl1l2 voltageab"),
    "u_bc": ("voltage", "vbc uvw vvw u23 v23 ul2l3 vl2l3 voltagebc"),
    "u_ca": ("voltage", "vca uwu vwu u31 v31 ul3l1 vl3l1 voltageca"),
    "duty_a": ("duty", "dutyabc1 dabc1"),
    "duty_b": ("duty", "dutyabc2 dabc2"),
    "duty_c": ("duty", "dutyabc3 dabc3"),
    "u_alpha": ("voltage", "valpha ual ualbt1"),
    "u_beta": ("voltage", "vbeta ubt ube ualbt2"),
    "u_d": ("voltage", "vd daxisvoltage udq1 vdq1"),
    "u_q": ("voltage", "vq qaxisvoltage udq2 vdq2"),
    "theta_e": ("angle", "theta thetael thetaelec angle encoderposition"),
    "theta_m": ("angle", "thetamech"),
    "sin": ("ratio", "sine sintheta sincos1"),
    "cos": ("ratio", "cosine costheta sincos2"),
    "omega_e": ("speed", "omega omegael omegaelec we erpm electricomega"),
    "omega_m": ("speed", "omegamech wm rpm speedrpm"),
    "u_dc": ("voltage", "vdc vbus ubus inputvoltage"),
}
SIGNALS = tuple(_SIGNALS)
# Looser names of a phase's signal, which count only where those above find no form.
_STEMS = {
    "i": "i is iph iphase current phasecurrent",
    "u": "u v us vs uph vph uphase vphase voltage phasevoltage",
    "duty": "d duty dutycycle pwm",
}
_LOOSE_NAMES = {
    f"{x}_{labels[0]}": {
        name
        for stem in stems.split()
        for label in labels
        for name in (stem + label, f"{stem}{label}n", f"phase{label}{stem}")
    }
    for x, stems in _STEMS.items()
    for labels in (("a", "u", "1", "l1"), ("b", "v", "2", "l2"), ("c", "w", "3", "l3"))
}
# The ways to give each quantity, best first.
_FORMS = {
    "current": ["i_a i_b i_c", "i_alpha i_beta", "i_a i_b", "i_a i_c", "i_b i_c", "i_d i_q"],
    "voltage": [
        "u_d u_q",
        "u_a u_b u_c",
        "u_alpha u_beta",
        "u_ab u_bc u_ca",
        "u_ab u_bc",
        "u_bc u_ca",
        "u_ab u_ca",
        "duty_a duty_b duty_c",
    ],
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
        **dict.fromkeys(("turn", "turns", "rev"), math.tau),
        **dict.fromkeys(("radian", "radians"), 1),
    },
    "speed": {
        "rad/s": 1,
        "rpm": math.pi / 30,
        **dict.fromkeys(("1/min", "r/min", "u/min", "min-1", "min^-1"), math.pi / 30),
        "hz": math.tau,
        "deg/s": math.pi / 180,
    },
    "duty": {"%": 0.01},
    "ratio": {},
}
_IMPLIED_UNITS = {"mstoday": "ms", "erpm": "rpm", "encoderposition": "deg", "rpm": "rpm"}
_UNSCALED = ("pu", "p.u.", "%", "count", "counts", "inc", "lsb", "digit", "digits", "ticks")
_NOT_MEASURED = {"ref", "cmd", "set", "setpoint", "h", "max", "min"}


def _plain(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip(" []()").lower()
    return unit.replace("\u03bc", "u").replace("°", "deg")


def looks_like_unit(cell: str) -> bool:
    return any(_plain(cell) in table for table in _UNITS.values()) or cell[:1] in ("[", "(")


@lru_cache(maxsize=1 << 17)
def _split_name(name: str, kind: str) -> tuple[list[str], str]:
    """The words of a column's name, without its number or path, and the unit in it."""
    name, unit = re.sub(r"^\d+[-_ ]| #\d+$", "", name), ""
    if match := re.fullmatch(r"(.+?)\s*[\[(](?!\d+\])([^\])]*)[\])]", name):
        name, unit = match[1], match[2]
    elif (match := re.fullmatch(r"(.{2,}?)(?:[_ ]| / )(\S+)", name)) and _plain(match[2]) in _UNITS[
        kind
    ]:
        # In current_a, the last letter is the phase.
        is_phase = match[2] in ("a", "v") or (
            re.search(r"(?i)(current|voltage|phase)$", match[1]) and match[2] in ("A", "V")
        )
        name, unit = (name, "") if is_phase else (match[1], match[2])
    name = name.replace("\u03b8", "theta").replace("\u03c9", "omega")
    return re.findall(r"[a-z0-9]+", re.split(r"[./]", name)[-1].lower()), unit


def candidates(signal: str, columns: list[str], loosely: bool = False) -> list[str]:
    """The columns named like the signal, or failing that, those whose names start like it."""
    kind, others = _SIGNALS[signal]
    aliases = {signal.replace("_", ""), *others.split()}
    words = {column: _split_name(column, kind)[0] for column in columns}
    if exact := [column for column in columns if "".join(words[column]) in aliases]:
        # LabVIEW may write the same time before each channel.
        return exact[:1] if "".join(words[exact[0]]) == "xvalue" else exact
    taken = {
        name for s, (_, more) in _SIGNALS.items() for name in (s.replace("_", ""), *more.split())
    }
    words = {
        column: parts
        for column, parts in words.items()
        if "".join(parts) not in taken
        and (kind in ("voltage", "duty") or not _NOT_MEASURED & set(parts))
    }
    loose = _LOOSE_NAMES.get(signal, set()) if loosely else set()

    def starting(names: set[str]) -> list[str]:
        return [
            column
            for column, parts in words.items()
            if any("".join(parts[:k]) in names for k in range(1, len(parts)))
        ]

    return (
        starting(aliases - {"t", "theta", "omega", "angle", "rpm"})
        or [column for column, parts in words.items() if "".join(parts) in loose]
        or starting(loose)
    )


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
    free = [column for column in columns if column not in given.values()]
    chosen: dict[str, str] = {}
    problems = []
    for quantity, texts in _FORMS.items():
        forms = [text.split() for text in texts]
        asked = {signal for form in forms for signal in form if signal in given}
        for loosely in (False, True):
            found = {
                s: [given[s]] if s in given else candidates(s, free, loosely)
                for s in {signal for form in forms for signal in form}
            }
            if whole := [
                form for form in forms if asked <= set(form) and all(map(found.get, form))
            ]:
                break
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


def stated_unit(signal: str, column: str, stated: str) -> str:
    """The file's unit for a column, else that in its name; empty if there is none."""
    kind = _SIGNALS[signal][0]
    words, in_name = _split_name(column, kind)
    unit = _plain(stated or in_name or _IMPLIED_UNITS.get("".join(words), ""))
    # An angle may come from a converter's output, or in counts. Its scale is then found.
    unscaled = kind == "angle" and (unit in _UNITS["voltage"] or unit in _UNSCALED)
    return (
        ""
        if unit in ("-", "1") or kind == "ratio" or unscaled or (kind, unit) == ("duty", "pu")
        else unit
    )


def scale_to_si(signal: str, column: str, stated: str, given: str | None) -> float:
    """From the user's unit or factor, else from `stated_unit`."""
    kind = _SIGNALS[signal][0]
    unit = _plain(given) if given else stated_unit(signal, column, stated)
    if not (given or unit):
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
