"""Models by name, and from model files."""

import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from bayes_emos.errors import InputError
from bayes_emos.families.bma import BMA
from bayes_emos.families.csg import CSG
from bayes_emos.families.gev import GEV
from bayes_emos.families.model import Model, require_one_of

FAMILIES: dict[str, type[Model]] = {"csg": CSG, "gev": GEV, "bma": BMA}

type ModelSpec = str | PathLike[str] | Model

_PRIOR_HELP = (
    'A prior is written as { distribution = "HalfNormal", sigma = 5 }; the others are '
    "Normal, TruncatedNormal and LogNormal (mu, sigma), Exponential (lam) and Gamma (alpha, beta)"
)


def model_from(settings: dict[str, Any]) -> Model:
    """The model that the content of a model file describes."""
    if "family" not in settings:
        raise InputError('The family is not named. Add the line: family = "csg"')
    require_one_of("family", str(settings["family"]), list(FAMILIES))
    family = FAMILIES[settings["family"]]
    for key in settings:
        require_one_of("key", key, ["family", *family.__struct_fields__])
    try:
        return msgspec.convert(settings, family)
    except msgspec.ValidationError as error:
        advice = f". {_PRIOR_HELP}" if "$.priors" in str(error) else ""
        raise InputError(f"{error}{advice}".replace("$.", "")) from None


def resolve_model(spec: ModelSpec) -> Model:
    """Take ``NAME[:METHOD]``, the path of a TOML file, or a model as it is."""
    if isinstance(spec, Model):
        return spec
    try:
        if isinstance(spec, str) and not spec.lower().endswith(".toml"):
            family, _, method = spec.partition(":")
            return model_from({"family": family, **({"method": method} if method else {})})
        return model_from(tomllib.loads(Path(spec).read_text(encoding="utf-8-sig")))
    except OSError as error:
        cause = f"{error.strerror}. Give a model file, or a name such as csg:bayes"
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        cause = f"{error}. Correct the file, which must be TOML in UTF-8"
    except InputError as error:
        cause = str(error)
    raise InputError(f"Model {spec}: {cause}.")
