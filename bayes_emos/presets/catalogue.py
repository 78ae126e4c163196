"""Models by name, and from model files."""

import tomllib
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import msgspec

from bayes_emos.errors import InputError, require_one_of
from bayes_emos.estimators.model import Model
from bayes_emos.presets.bma import BMA
from bayes_emos.presets.csg import CSG, CSGPlus
from bayes_emos.presets.csg_joint import CSGJoint
from bayes_emos.presets.gev import GEV
from bayes_emos.presets.idr import IDR
from bayes_emos.presets.logistic import Logistic
from bayes_emos.presets.stack import Stack
from bayes_emos.terms.priors import AnyPrior

MODELS: dict[str, type[Model]] = {
    "csg": CSG,
    "gev": GEV,
    "bma": BMA,
    "csg-plus": CSGPlus,
    "csg-joint": CSGJoint,
    "logistic": Logistic,
    "idr": IDR,
    "stack": Stack,
}

type ModelSpec = str | PathLike[str] | Model

_PRIORS = [kind.__name__ for kind in get_args(AnyPrior)]
_PRIOR_HELP = (
    'A prior is written as { distribution = "HalfNormal", sigma = 5 }; the others are '
    "Normal, TruncatedNormal and LogNormal (mu, sigma), Exponential (lam) and Gamma (alpha, beta)"
)


def model_from(settings: dict[str, Any]) -> Model:
    """The model that the content of a model file describes."""
    if "family" not in settings:
        raise InputError('The family is not named. Add the line: family = "csg"')
    require_one_of("family", str(settings["family"]), MODELS)
    family = MODELS[settings["family"]]
    for key in settings:
        require_one_of("key", key, ["family", *family.__struct_fields__])
    for prior in settings["priors"].values() if isinstance(settings.get("priors"), dict) else ():
        if isinstance(prior, dict) and "distribution" in prior:
            require_one_of("prior", str(prior["distribution"]), _PRIORS)
    try:
        return _with_components(msgspec.convert(settings, family))
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError) and "$" not in str(error):
            raise error.__cause__ from None
        advice = f". {_PRIOR_HELP}" if "$.priors" in str(error) else ""
        raise InputError(f"{error}{advice}".replace("$.", "")) from None


def stored_model(settings: dict[str, Any]) -> Model:
    """That of a fit file. An option that was added since has the value that it had in effect."""
    former = MODELS[settings["family"]].former_options if settings.get("family") in MODELS else {}
    return model_from({**former, **settings})


def _with_components(model: Model) -> Model:
    """A stack's components as models, so that it no longer depends on any file."""
    if not isinstance(model, Stack):
        return model
    components = [
        model_from(c) if isinstance(c, dict) else resolve_model(c) for c in model.components
    ]
    if steps := [own.name for own in components if not own.has_density]:
        raise InputError(f"A stack cannot mix {steps[0]}, which has no density. Leave it out.")
    return msgspec.structs.replace(model, components=tuple(components))


def resolve_model(spec: ModelSpec, **overrides: str | None) -> Model:
    """Take ``NAME[:METHOD]``, the path of a TOML file, or a model; and set the options given."""
    model = _with_components(spec) if isinstance(spec, Model) else _named(spec)
    given = {name: value for name, value in overrides.items() if value is not None}
    if given.get("pooling") == "partial" and not model.can_pool("partial"):
        raise InputError(
            f"{model.name} has no partial pooling, which is for the posterior of an EMOS. "
            "Use csg:bayes or gev:bayes, or the pooling clustered."
        )
    return msgspec.structs.replace(model, **given) if given else model


def _named(spec: str | PathLike[str] | type[Model]) -> Model:
    if isinstance(spec, type) and issubclass(spec, Model):
        return spec()
    if not isinstance(spec, str | PathLike):
        raise InputError(
            f"A {type(spec).__name__} stands where the model belongs. Give the data first, and "
            "then a name such as csg-joint."
        )
    try:
        if isinstance(spec, str) and not spec.lower().endswith(".toml"):
            family, _, method = spec.partition(":")
            return model_from({"family": family, **({"method": method} if method else {})})
        return model_from(tomllib.loads(Path(spec).read_text(encoding="utf-8-sig")))
    except OSError as error:
        cause = f"{error.strerror}. Give a model file, or a name such as csg:bayes"
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        cause = f"{error}. Correct the file, which must be TOML in UTF-8"
    except (RecursionError, TypeError):
        cause = "A component is the stack itself, or no model. Give names such as gev:crps"
    except InputError as error:
        cause = str(error).removesuffix(".")
    raise InputError(f"Model {spec}: {cause}.")
