"""Warnings of `GIVD_*` variables that nothing reads."""

from collections.abc import Iterable
from difflib import get_close_matches

_OF_STATIONS = ("GIVD_STATION_TOKEN", "GIVD_NTRIP_PASSWORD", "GIVD_DATA_DIR")


def mistyped_variables(names: Iterable[str]) -> list[str]:
    """They hold names only, since a value may be a secret."""
    others = [n for n in names if n.upper().startswith("GIVD_") and n not in _OF_STATIONS]
    known = _setting_names() if others else []
    warnings = []
    for name in sorted(others):
        if name.upper() not in known:
            endings = [each.removeprefix("GIVD_") for each in (*known, *_OF_STATIONS)]
            meant = get_close_matches(name.upper().removeprefix("GIVD_"), endings, 1, 0.7)
            hint = f"; did you mean GIVD_{meant[0]}?" if meant else "."
            warnings.append(f"{name} is not a setting{hint}")
    return warnings


def _setting_names() -> list[str]:
    from givd.service.settings import Settings  # only now, so that a station does not load it

    names = []
    for name, field in Settings.model_fields.items():
        nested = getattr(field.annotation, "model_fields", ())
        names += [name, *(f"{name}__{inner}" for inner in nested)]
    return [f"GIVD_{name.upper()}" for name in names]
