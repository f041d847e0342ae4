"""Decides which of the states that a Go2 reports are fit for a test.

Older firmware gives its state in `mode`, and newer firmware in `error_code`. Both must be on the
list, so that a state which some later firmware adds is refused.
"""

STANDING_HEIGHT = 0.2  # metres; the body is at about 0.3 standing and under 0.1 lying
LOCOMOTION = 3
WALKING_MODES = {0: "idle", 1: "balanced standing", LOCOMOTION: "locomotion"}
WALKING_CODES = {
    0: "none",  # older firmware
    100: "agile gait",
    1013: "balanced standing",
    1015: "regular walking",
    1017: "endurance gait",
    2010: "classic gait",
}

_STAND = "Stand it up, then call BalanceStand."
_BALANCE = "Call BalanceStand."
_WAIT = "Let it finish, then call BalanceStand."
_LEAVE = "Return it to ordinary walking with the remote or the app."
_UNKNOWN = "unknown", f"{_LEAVE} docs/go2.md lists the states that are accepted."
# These only word a refusal: each state's name, and the way out of it.
_OTHER_MODES = {
    2: ("posing", _LEAVE),
    5: ("lying down", _STAND),
    6: ("joints locked", _BALANCE),
    7: ("damping", _STAND),
    8: ("getting up", _WAIT),
    10: ("sitting", _STAND),
    11: ("front flip", _WAIT),
    12: ("jump", _WAIT),
    13: ("pounce", _WAIT),
}
_OTHER_CODES = {
    1001: ("damping", _STAND),
    1002: ("joints locked", _BALANCE),
    1004: ("crouching", _STAND),
    1006: ("greeting or dancing", _WAIT),
    1007: ("sitting", _STAND),
    1008: ("jump", _WAIT),
    1009: ("pounce", _WAIT),
    1016: ("running gait", _LEAVE),
    1091: ("posing", _LEAVE),
    2006: ("crouching", _STAND),
    2007: ("dodging obstacles", _LEAVE),
    2008: ("bounding gait", _LEAVE),
    2009: ("jumping gait", _LEAVE),
    2011: ("handstand", _LEAVE),
    2012: ("front flip", _WAIT),
    2013: ("back flip", _WAIT),
    2014: ("side flip", _WAIT),
    2016: ("cross step", _LEAVE),
    2017: ("on its hind legs", _LEAVE),
    2019: ("being towed", _LEAVE),
}


def unfit(mode: int, error_code: int, body_height: float) -> str:
    """Says what the Go2 reports and what to do, or "" if it stands or walks on all fours."""
    if error_code not in WALKING_CODES:
        name, remedy = _OTHER_CODES.get(error_code, _UNKNOWN)
        return f"it reports error_code {error_code} ({name}). {remedy}"
    if mode not in WALKING_MODES:
        name, remedy = _OTHER_MODES.get(mode, _UNKNOWN)
        return f"it reports mode {mode} ({name}). {remedy}"
    if body_height >= STANDING_HEIGHT:
        return ""
    return f"it reports body_height {body_height:.2f} m, and needs {STANDING_HEIGHT} m. {_STAND}"
