"""What every kind of fit can do: forecast, describe itself, and go to a file."""

import json
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
import pandas as pd

from bayes_emos.data.ensemble import EnsembleData, usable_cases
from bayes_emos.display import Displayed, Overview
from bayes_emos.errors import (
    WARNING,
    ConvergenceWarning,
    DataWarning,
    InputError,
    in_callers_terms,
    listed,
    require_whole,
    warn,
)
from bayes_emos.estimators.forecaster import Forecaster
from bayes_emos.estimators.record import Record
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.readers.arguments import Data
from bayes_emos.storage.group import Group
from bayes_emos.storage.netcdf import write_group
from bayes_emos.storage.plain import as_plain

if TYPE_CHECKING:
    import xarray as xr

    from bayes_emos.estimators.model import Model

_BY_STATION = ("places", "stations_without_place")  # too long for a summary
_MOST_VALUES_FOR_ARVIZ = 2.5e7  # cases times the draws of a chain: 0.75 GiB a group for four


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Displayed, Forecaster):
    """A fitted model, from :func:`bayes_emos.fit` or :func:`bayes_emos.load`.

    Attributes
    ----------
    model
        The model that was fitted.
    record
        Its ``members``, ``groups``, ``units``, ``training_period``, ``training_cases``, ``leads``,
        ``seed``, ``package_version`` and ``notes``, the ``scale`` of its default priors,
        ``forecast_scale``, the mean wet member, and the amounts' ``duration`` in hours, or 0.

    Examples
    --------
    >>> fit = be.fit(be.simulate(days=60), "csg:crps")
    >>> fit.record.training_cases, fit.converged
    (360, True)
    >>> list(fit.parameters)
    ['a0', 'a[CTR]', 'a[P*]', 'b0', 'b1', 'delta']
    """

    model: "Model"
    record: Record
    _trained_on: EnsembleData | float  # the cases, or once stored only their mean CRPS

    def _overview(self) -> Overview:
        record, state = self.record, "converged" if self.converged else "not converged"
        facts = {
            "model": self.model.explanation,
            "training": " to ".join(record.training_period),
            "leads (h)": listed([f"{lead:g}" for lead in record.leads], 8),
            "parts": listed(list(self.parts), 6),
        }
        title = f"Fit of {self.model.name} to {record.training_cases:,} cases, {state}"
        return Overview(title, facts, self.to_dataframe().reset_index(), self.warnings)

    def to_dataframe(self) -> pd.DataFrame:
        """Give the coefficients as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its ``estimate``; for a posterior, its ``mean`` and ``sd``.

        Examples
        --------
        >>> list(be.fit(be.simulate(days=60), "csg:crps").to_dataframe().index)
        ['a0', 'a[CTR]', 'a[P*]', 'b0', 'b1', 'delta']
        """
        columns = {"mean": self.parameters, "sd": self.parameter_sd}
        table = pd.DataFrame(columns if self.is_posterior else {"estimate": self.parameters})
        return table.rename_axis("coefficient")

    @property
    @abstractmethod
    def is_posterior(self) -> bool:
        """Whether the fit holds draws, and not a point estimate."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """What went wrong in fitting, and what to try."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The coefficients by label, such as ``a[gfs]``; for a posterior, their means."""

    @property
    @abstractmethod
    def parameter_sd(self) -> dict[str, float]:
        """The posterior standard deviations by label; empty for a point fit."""

    @property
    @abstractmethod
    def diagnostics(self) -> dict[str, float]:
        """``max_rhat``, ``min_ess_bulk`` and ``divergences``, or ``iterations`` and the like."""

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The fit as ArviZ takes it, with the groups of members as the coordinate ``member``.

        A posterior has ``posterior`` and ``sample_stats``; a point fit has ``point_estimate``.
        """
        return Group(children=self._groups()).to_tree().copy(deep=True)

    @abstractmethod
    def _groups(self) -> dict[str, Group]:
        """The arrays that are stored."""

    def _attributes(self) -> dict[str, Any]:
        """Those that are stored beside the ones that all fits have."""
        return {}

    def _arviz_groups(
        self, cases: EnsembleData, draws: int, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        """The groups of :meth:`to_arviz`, which every fit with draws has to give."""
        raise NotImplementedError

    @property
    def parts(self) -> "dict[str, Fit]":
        """The fits that this one is made of, by lead time, pool or component; else empty."""
        return {}

    @property
    def converged(self) -> bool:
        """Whether the optimiser or sampler converged. If not, ``warnings`` says why."""
        return not self.warnings

    @cached_property
    def train_crps(self) -> float:
        """The mean CRPS of the fit's forecasts for its training cases, in mm."""
        cases = self._trained_on
        return self._training_crps(cases) if isinstance(cases, EnsembleData) else cases

    def _training_crps(self, data: EnsembleData) -> float:
        return float(np.mean(self.distribution_of(data).crps(data.obs)))

    def summary(self) -> dict[str, Any]:
        """Give the record, the coefficients and the diagnostics, as plain data.

        Returns
        -------
        dict
            What ``bayes-emos fit --json`` prints.

        Examples
        --------
        >>> summary = be.fit(be.simulate(days=60), "csg:crps").summary()
        >>> summary["model"], summary["training_cases"]
        ('csg:crps', 360)
        """
        return {
            "model": self.model.name,
            **{name: own for name, own in as_plain(self.record).items() if name not in _BY_STATION},
            "train_crps": self.train_crps,
            "parameters": self.parameters,
            **({"parameter_sd": self.parameter_sd} if self.is_posterior else {}),
            **self.diagnostics,
            "converged": self.converged,
            "warnings": self.warnings,
        }

    def predict(self, data: Data, *, draws: int | None = None) -> Forecast:
        """Forecast each case of ``data``, whose members are matched to the fit's by name.

        Parameters
        ----------
        data
            The cases, or a path, DataFrame or Dataset to read. They need no observations. A
            path is read with the options of the training set.
            Steps that are shorter than the fit's totals are summed to those.
        draws
            How many draws of a posterior the mixture is made of. By default as many as its
            accuracy needs, up to 200; for BMA 25.

        Returns
        -------
        Forecast

        Warns
        -----
        DataWarning
            For each of the :meth:`cautions`.

        Examples
        --------
        >>> train, test = be.simulate().split("2021-01-01")
        >>> forecast = be.fit(train, "csg:crps").predict(test)
        >>> len(forecast) == len(test)
        True
        """
        if draws is not None:
            require_whole("draws", draws, 1)
        cases = self.accepted(given := self.as_cases(data))
        for caution in self.cautions(given):
            warn(caution, DataWarning, stacklevel=2)
        return Forecast(self.distribution_of(cases, draws), self.with_periods(given))

    def cautions(self, data: Data) -> list[str]:
        """List the warnings that :meth:`predict` would give for some cases.

        They tell of another scale, lead time, issue hour, station or place than in training; of a
        member that is wild or not used; of an incomplete run; and of a fit that is out of date.

        Parameters
        ----------
        data
            As for :meth:`predict`.

        Returns
        -------
        list of str

        Examples
        --------
        >>> fit = be.fit(be.simulate(days=60), "csg:crps")
        >>> data = be.simulate(days=60, seed=1)
        >>> fit.cautions(data)
        []
        >>> in_metres = be.EnsembleData.from_arrays(data.forecasts / 1000, members=data.members)
        >>> len(fit.cautions(in_metres))
        1
        """
        return [in_callers_terms(own.text) for own in self.cautions_for(self.as_cases(data))]

    def _stations_known(self, data: EnsembleData) -> set[str]:
        return set().union(*(part._stations_known(data) for part in self.parts.values()))

    def to_arviz(self, data: Data, *, draws: int | None = None, seed: int = 0) -> "xr.DataTree":
        """The posterior with every group that ArviZ asks for.

        Parameters
        ----------
        data
            The training cases. Other cases serve for predictive checks alone. Those without an
            observation or a forecast are left out, and of several lead times a part takes its own.
        draws
            Thin each chain to at most this many. By default only a very large archive is thinned.
        seed
            Of the prior's draws and of both predictives.

        Returns
        -------
        xarray.DataTree
            ``posterior``, ``sample_stats``, ``observed_data``, ``constant_data``,
            ``log_likelihood``, ``log_prior``, ``prior``, ``prior_predictive`` and
            ``posterior_predictive``. The observed variable is ``obs``, along ``case``. Separate
            fits by lead time or by station lie along a dimension ``lead`` or ``pool``.

        Notes
        -----
        ``log_prior`` leaves out the priors that tie coefficients to a learnt width or mean. They
        are part of the model, and power-scaling should not change them. A fit by ``gibbs`` has
        neither that group nor ``log_likelihood``, since it did not sample a likelihood.

        Examples
        --------
        >>> train = be.simulate(days=30)
        >>> tree = be.fit(train, "csg:laplace").to_arviz(train, draws=100)
        >>> dict(tree["log_likelihood"].sizes)
        {'chain': 4, 'draw': 100, 'case': 180}
        """
        import xarray as xr

        if not self.is_posterior:
            raise InputError(
                f"This fit of {self.model.name} has no draws. Fit csg:bayes, or the like."
            )
        cases = usable_cases(self.accepted(data))
        if (own := np.isin(cases.leads, self.record.leads)).any():
            cases = cases[own | np.isnan(cases.leads)]
        if not self.record.describes(cases):
            message = "These are not the training cases, so use them for predictive checks only."
            warn(
                f"{message} az.loo and az.psense need the training set.", DataWarning, stacklevel=2
            )
        if draws is None:
            draws = max(int(_MOST_VALUES_FOR_ARVIZ // len(cases)), 25)
        require_whole("draws", draws, 1)
        require_whole("seed", seed, 0)
        warn_of_unknown_priors(self)
        return xr.DataTree.from_dict(self._arviz_groups(cases, draws, np.random.default_rng(seed)))

    def _stored(self) -> Group:
        shared = {"model": self.model, **msgspec.structs.asdict(self.record)}
        attrs = {
            name: _as_attribute(value)
            for name, value in (
                shared | {"train_crps": self.train_crps} | self._attributes()
            ).items()
        }
        return Group({}, attrs, self._groups())

    def save(self, path: str | PathLike[str]) -> None:
        """Write one NetCDF file. An earlier file is replaced only once the new one is whole.

        Parameters
        ----------
        path
            The file, for :func:`bayes_emos.load` or ``bayes-emos predict``.

        Examples
        --------
        >>> be.fit(be.simulate(days=60), "csg:crps").save("fit.nc")
        >>> be.load("fit.nc").converged
        True
        """
        write_group(self._stored(), path)


def _as_attribute(value: object) -> str | float:
    """NetCDF holds text and numbers. All else becomes JSON, and so does a truth value."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return json.dumps(as_plain(value))


def warn_of_unknown_priors(fit: Fit) -> None:
    """For a public function that is about to use the fit's priors."""
    if fit.record.is_from_pymc:
        warn(
            "This fit was sampled in PyMC, and does not know the priors that it had there. "
            f"Those of {fit.model.name} are used here. If you changed any, use "
            "pm.sample_prior_predictive and pm.stats.compute_log_prior on your own model instead.",
            DataWarning,
            stacklevel=3,
        )


def announce(fit: Fit) -> None:
    """Warn whoever called the public function that made this fit."""
    for note in fit.record.notes:
        if note.startswith(WARNING):
            warn(note.removeprefix(WARNING), DataWarning, stacklevel=3)
    for warning in fit.warnings:
        warn(warning, ConvergenceWarning, stacklevel=3)
