"""The ways to estimate coefficients. Nothing outside this package asks which one ran."""

from bayes_emos.engines.engine import Engine
from bayes_emos.engines.gibbs import GENERALISED_POSTERIOR
from bayes_emos.engines.laplace import LAPLACE
from bayes_emos.engines.nuts import NUTS
from bayes_emos.engines.optimiser import MAXIMUM_LIKELIHOOD, MINIMUM_CRPS

# By the name of the method.
ENGINES: dict[str, Engine] = {
    "bayes": NUTS,
    "crps": MINIMUM_CRPS,
    "ml": MAXIMUM_LIKELIHOOD,
    "laplace": LAPLACE,
    "gibbs": GENERALISED_POSTERIOR,
}
