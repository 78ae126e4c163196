"""Score scenarios of each date's field of stations, on the UWME split."""

import sys

import pandas as pd
from measuring import ARCHIVES

import bayes_emos as be

if not ARCHIVES:
    sys.exit("Set BAYES_EMOS_DATA to the folder that holds uwme.csv.")
train, test = be.read(f"{ARCHIVES}/uwme.csv").split("2003-01-01")
fit = be.fit(train, "csg:crps")
ensembles = {
    "ecc": be.scenarios(fit, test),
    "schaake": be.scenarios(fit, test, coupling="schaake", history=train),
    "independent draws": fit.predict(test).sample(len(test.members), seed=0).T,
    "raw": test.forecasts,
}
scores = {"energy": be.scoring.energy_score, "variogram": be.scoring.variogram_score}
means = {
    name: {kind: score(test.obs, members, by=test.dates).mean() for kind, score in scores.items()}
    for name, members in ensembles.items()
}
print(pd.DataFrame(means).T.round(2))
