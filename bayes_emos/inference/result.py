"""A fitted model: it forecasts, describes itself, and goes to and from a file."""

import json
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import group_labels
from bayes_emos.data.statistics import regrouped
from bayes_emos.distributions.forecast import Forecast
from bayes_emos.distributions.mixture import PosteriorMixture
from bayes_emos.errors import InputError
from bayes_emos.families.catalogue import model_from
from bayes_emos.families.model import Coefficient, Model
from bayes_emos.inference.training import Estimate

if TYPE_CHECKING:
    import xarray as xr

FORECAST_DRAWS = 200


class Record(msgspec.Struct, frozen=True):
    """How a fit came about."""

    members: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]
    units: str
    scale: float
    training_period: tuple[str, ...]
    training_cases: int
    seed: int
    package_version: str
    notes: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What :func:`bayes_emos.fit` and :func:`bayes_emos.load` return.

    Attributes
    ----------
    model
        The model that was fitted.
    record
        Its ``members``, ``groups``, ``units``, ``training_period``, ``training_cases``, ``seed``,
        ``package_version`` and ``notes``, and the ``scale`` of its default priors.
    """

    model: Model
    record: Record
    _estimate: Estimate
    _trained_on: EnsembleData | float  # the cases, or once stored only their mean CRPS

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit of {self.model.name} to {self.record.training_cases:,} cases, {state}>"

    @cached_property
    def _coefficients(self) -> list[Coefficient]:
        return self.model.coefficients(self.record.groups, self.record.scale)

    @property
    def _draws(self) -> Floats:
        return self._estimate.values.reshape(-1, len(self._coefficients))

    @property
    def is_posterior(self) -> bool:
        """Whether the fit holds draws, and not a point estimate."""
        return self._estimate.values.ndim > 1

    @property
    def converged(self) -> bool:
        """Whether the optimiser or sampler left no doubt. If not, ``warnings`` says why."""
        return not self.warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        """What went wrong in fitting, and what to try."""
        return self._estimate.doubts

    @property
    def parameters(self) -> dict[str, float]:
        """The coefficients by label, such as ``a[gfs]``; for a posterior, their means."""
        return self._by_label(self._draws.mean(axis=0))

    @cached_property
    def train_crps(self) -> float:
        """The mean CRPS of the fit's forecasts for its training cases, in mm."""
        if isinstance(self._trained_on, EnsembleData):
            return float(self.predict(self._trained_on).crps(self._trained_on.obs).mean())
        return self._trained_on

    def _by_label(self, values: Floats) -> dict[str, float]:
        return dict(zip((c.label for c in self._coefficients), values.tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The record, the coefficients and the diagnostics, as plain data."""
        spread = {"parameter_sd": self._by_label(self._draws.std(axis=0))}
        return {
            "model": self.model.name,
            **msgspec.to_builtins(self.record),
            "train_crps": self.train_crps,
            "parameters": self.parameters,
            **(spread if self.is_posterior else {}),
            **self._estimate.diagnostics,
            "converged": self.converged,
            "warnings": self.warnings,
        }

    def predict(self, data: EnsembleData, *, draws: int = FORECAST_DRAWS) -> Forecast:
        """Forecast each case of ``data``, whose members are matched to the fit's by name.

        Parameters
        ----------
        data
            The cases. They need no observations.
        draws
            How many evenly spaced draws of a posterior the mixture is made of.
        """
        if draws < 1:
            raise InputError(f"draws is {draws}. Give a whole number from 1 up.")
        groups = self.record.groups
        columns = self.model.columns(regrouped(data, groups), groups)
        if not self.is_posterior:
            return self._distribution(columns, self._estimate.values)
        available = len(self._draws)
        chosen = np.linspace(0, available, min(draws, available), endpoint=False).astype(int)
        return PosteriorMixture(self._distribution, columns, self._draws[chosen])

    def _distribution(self, columns: Floats, values: Floats) -> Forecast:
        slots = np.array([c.slot for c in self._coefficients])
        terms = (slots == slot for slot in range(slots.max() + 1))
        return self.model.forecast(np.array([values[..., t] @ columns[t] for t in terms]))

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The fit as ArviZ takes it, with the groups of members as the coordinate ``member``.

        A posterior has ``posterior`` and ``sample_stats``; a point fit has ``point_estimate``.
        """
        import xarray as xr

        values = self._estimate.values
        dims = ("chain", "draw") if self.is_posterior else ()
        coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False)}
        variables = {}
        for name in dict.fromkeys(c.name for c in self._coefficients):
            own = [i for i, c in enumerate(self._coefficients) if c.name == name]
            if self._coefficients[own[0]].group is None:
                variables[name] = (dims, values[..., own[0]].copy())
            else:
                variables[name] = ((*dims, "member"), values[..., own])
        estimate = xr.Dataset(variables, {**coords, "member": group_labels(self.record.groups)})
        if not self.is_posterior:
            return xr.DataTree.from_dict({"point_estimate": estimate})
        stats = {name: (dims, array) for name, array in self._estimate.sample_stats.items()}
        return xr.DataTree.from_dict(
            {"posterior": estimate, "sample_stats": xr.Dataset(stats, coords)}
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write one NetCDF file. An earlier file is replaced only once the new one is whole."""
        from bayes_emos.storage.netcdf import write_tree

        tree = self.idata.copy()
        stored = {
            "model": self.model,
            **msgspec.structs.asdict(self.record),
            "train_crps": self.train_crps,
            "diagnostics": self._estimate.diagnostics,
            "warnings": self.warnings,
        }
        tree.attrs = {
            name: value if isinstance(value, str | int | float) else _as_json(value)
            for name, value in stored.items()
        }
        write_tree(tree, path)


def _as_json(value: object) -> str:
    return json.dumps(msgspec.to_builtins(value))


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that :meth:`Fit.save` or ``bayes-emos fit`` wrote."""
    from bayes_emos.storage.netcdf import damaged, read_tree

    tree = read_tree(path)
    try:
        return _from_tree(tree)
    except (KeyError, TypeError, ValueError):
        raise damaged(path) from None


def _from_tree(tree: "xr.DataTree") -> Fit:
    attrs = {name: np.asarray(value).item() for name, value in tree.attrs.items()}
    lists = {name: json.loads(attrs[name]) for name in ("members", "groups", "training_period")}
    record = msgspec.convert(attrs | lists | {"notes": json.loads(attrs["notes"])}, Record)
    model = model_from(json.loads(attrs["model"]))
    sampled = "posterior" in tree.children
    stored = tree["posterior" if sampled else "point_estimate"].to_dataset()
    values = [
        stored[c.name] if c.group is None else stored[c.name].sel(member=c.group)
        for c in model.coefficients(record.groups, record.scale)
    ]
    stats = tree["sample_stats"].to_dataset() if sampled else {}
    estimate = Estimate(
        np.stack(values, axis=-1),
        tuple(json.loads(attrs["warnings"])),
        json.loads(attrs["diagnostics"]),
        {str(name): array.to_numpy() for name, array in stats.items()},
    )
    return Fit(model, record, estimate, float(attrs["train_crps"]))
