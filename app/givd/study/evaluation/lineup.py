"""Which models run, with which settings: the catalogue's, or one model's variants in a sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from givd.errors import InputError
from givd.models.catalogue import RAY_MODELS
from givd.models.final.estimator import FINAL_MODEL
from givd.models.schedule import prerequisites, with_prerequisites
from givd.models.settings import Cadence, ModelSettings

SWEPT_MODEL = "ashf"
# By sweep: the setting, its values, and how a value is labelled.
SWEEPS: dict[str, tuple[str, tuple[Any, ...], str]] = {
    "degree": ("degree", (2, 3, 4, 5), "degree {}"),
    "interval": ("interval_s", (300, 900, 1800, 3600, 7200), "every {} s"),
    "mask": ("mask_deg", (10.0, 15.0, 20.0, 30.0, 40.0), "mask {:g}°"),
    "shell": ("mapping", ("thin", "thick", "mslm"), "{} shell"),
}


@dataclass(frozen=True)
class FitSeries:
    """One series of fits."""

    label: str
    model: str
    settings: ModelSettings
    # By scored name, the ray model that answers from these fits.
    answers: dict[str, str] = field(default_factory=dict)

    @property
    def cadence(self) -> Cadence:
        return self.settings.cadence(self.model)


def line_up(
    models: Sequence[str], sweeps: Sequence[str], settings: ModelSettings
) -> list[FitSeries]:
    """The series to fit, each after those it needs. A series that is only needed is not scored."""
    known = list(RAY_MODELS)
    models, sweeps = ([name.lower() for name in given] for given in (models, sweeps))
    names = list(dict.fromkeys(models or ([SWEPT_MODEL] if sweeps else known)))
    _check("model", names, [*known, FINAL_MODEL])
    _check("sweep", sweeps, list(SWEEPS))
    source = {name: RAY_MODELS[name].source_model for name in names}
    # A sweep fits variants in place of the models themselves, but still needs their prerequisites.
    wanted = set(source.values())
    needed = with_prerequisites(set().union(*map(prerequisites, wanted)) if sweeps else wanted)
    plain = [
        FitSeries(
            model, model, settings, {n: n for n in names if source[n] == model and not sweeps}
        )
        for model in needed
    ]
    return plain + [
        entry
        for sweep in dict.fromkeys(sweeps)
        for name in names
        for entry in _variants(sweep, name, source[name], settings)
    ]


def _variants(sweep: str, name: str, model: str, settings: ModelSettings) -> Iterator[FitSeries]:
    setting, values, wording = SWEEPS[sweep]
    usual = settings.cadence(model)
    if setting not in type(usual).model_fields:
        raise InputError(f"{name} has no {sweep} to sweep.")
    for value in values:
        changes = {setting: value}
        if setting == "interval_s":
            # A rarer fit must last until the next, or the sweep would measure expiry.
            changes["validity_s"] = max(usual.validity_s, value)
        label = f"{name}, {wording.format(value)}"
        varied = settings.model_copy(update={model: usual.model_copy(update=changes)})
        yield FitSeries(label, model, varied, {label: name})


def _check(kind: str, names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"no {kind} is called {name[:40]!r}; choose from {', '.join(known)}.")
