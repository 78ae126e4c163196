"""Score each method on the real archives in BAYES_EMOS_DATA, and measure the subset's error."""

import os
import sys
from pathlib import Path

import numpy as np

import bayes_emos as be


def main():
    if not (folder := os.environ.get("BAYES_EMOS_DATA")):
        sys.exit("Set BAYES_EMOS_DATA to the folder that holds uwme.csv and frankfurt.csv.")
    for name, cut in {"uwme": "2003-01-01", "frankfurt": "2015-01-01"}.items():
        train, test = be.read(Path(folder) / f"{name}.csv").split(cut)
        for model in ("gev:crps", "bma:em", "csg:crps", "csg:bayes"):
            fit = be.fit(train, model, quiet=True)
            subset = fit.predict(test)
            score = subset.crps(test.obs).mean()
            if model == "bma:em":  # as R gives it: on the cube-root scale
                jacobian = np.log(3 * train.obs[train.obs > 0] ** (2 / 3)).sum()
                print(
                    f"{name} log-likelihood "
                    f"{jacobian - fit.predict(train).log_score(train.obs).sum():.3f}"
                )
            print(f"{name} {model}: training {fit.train_crps:.5f}, test {score:.4f}")
        verdict = "  R-hat {max_rhat:.3f}, bulk ESS {min_ess_bulk:.0f}, divergences {divergences}"
        print(verdict.format(**fit.summary()))
        whole, thresholds = fit.predict(test, draws=4000), [[0], [5], [25]]
        error = np.abs(subset.exceedance(thresholds) - whole.exceedance(thresholds)).max()
        change = score - whole.crps(test.obs).mean()
        print(f"  against all draws: mean CRPS {change:+.4f}, probabilities within {error:.4f}")


if __name__ == "__main__":
    main()
