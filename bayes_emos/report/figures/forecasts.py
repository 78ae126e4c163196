"""Figures of a forecast at one station."""

from matplotlib.axes import Axes

from bayes_emos.diagnostics.bands import chances
from bayes_emos.forecasts.charts import at_station, draw_fan, widened
from bayes_emos.forecasts.forecast import Forecast, cases_of
from bayes_emos.forecasts.thresholds import Thresholds, resolved
from bayes_emos.style import PALETTE, legend_below, line_style


def fan_chart(forecast: Forecast, station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the median and the 50% and 90% intervals, with the raw members and any observations.

    Parameters
    ----------
    forecast
        From ``Fit.predict``. Of several lead times the latest whole run is drawn, and of one the
        last 31 dates. Index the forecast to choose others.
    station
        By default the first.
    ax
        The axes to draw on. By default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> ax = be.figures.fan_chart(be.fit(data, "csg:crps").predict(data), "synthetic-2")
    """
    return draw_fan(forecast.distribution, cases_of(forecast), station, ax)


def exceedance_chart(
    forecast: Forecast,
    thresholds: Thresholds = (0, 5),
    station: str | None = None,
    *,
    credible: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw the chances of more than some amounts, with their credible bands if there are draws.

    Parameters
    ----------
    forecast, station, ax
        As for :func:`fan_chart`.
    thresholds
        Amounts in mm, or percentiles such as ``"p90"``.
    credible
        The level of the bands, which show the uncertainty of the coefficients.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = be.simulate(days=60)
    >>> ax = be.figures.exceedance_chart(be.fit(data, "csg:crps").predict(data), [0, 5, 25])
    """
    rows, x, ax = at_station(cases_of(forecast), station, "Chance (%)", ax)
    chosen = resolved(thresholds, cases_of(shown := forecast[rows]))
    table, lines = 100 * chances(shown, chosen, credible), []
    for i, threshold in enumerate(chosen):
        name, colour = threshold.column, PALETTE[i % len(PALETTE)]
        lines += ax.plot(x, table[name], **line_style(colour), clip_on=False)
        if f"{name}_low" in table:
            band = widened(x, *(table[f"{name}_{end}"].to_numpy() for end in ("low", "high")))
            ax.fill_between(band[0], band[1], band[2], color=colour, alpha=0.2, linewidth=0)
    ax.set_ylim(0, 100)
    legend_below(ax, lines, [own.text for own in chosen])
    return ax
