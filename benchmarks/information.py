"""What csg-joint makes of predictors, a second system and an upgrade, in the test periods."""

import sys
import warnings
from dataclasses import replace

import numpy as np
from measuring import ARCHIVES, SUITE, suite_archive

import bayes_emos as be
from bayes_emos.data.ensemble import picked_from, presence
from bayes_emos.data.upgrades import eras_of


def score(fit, test):
    return fit.predict(test).crps(test.obs).mean()


def loss(data, name, **options):
    """In per cent, against the plain model on the archive as it is."""
    (train, test), (changed, later) = suite_archive(name), data.split(SUITE[name])
    fits = (
        be.fit(train, "csg-joint", quiet=True),
        be.fit(changed, be.CSGJoint(**options), quiet=True),
    )
    return 100 * (score(fits[1], later) / score(fits[0], test) - 1)


def axams(predictors):
    """The CRPS on the scale of Schlosser, Hothorn, Stauffer and Zeileis (2019)."""
    data = be.read(f"{ARCHIVES}/archives/axams.parquet", predictors="*_*")
    train, test = data.split("2009-01-01")
    fit = be.fit(train, be.CSGJoint(predictors=predictors), quiet=True)
    members = fit.predict(test).quantiles((np.arange(400) + 0.5) / 400).T
    return be.scoring.crps(test.obs ** (1 / 1.6), members ** (1 / 1.6)).mean()


def noise(name):
    data = picked_from(suite_archive(name)[0])
    days = np.unique(data.dates, return_inverse=True)[1]
    columns = np.random.default_rng(0).normal(size=(40, days.max() + 1))[:, days]
    extras = data.extras | {f"noise{i}": own for i, own in enumerate(columns)}
    return loss(replace(data, extras=extras), name, predictors=["noise*"])


def upgrade(name, factor):
    """The members of the first half of the training period are scaled."""
    train = suite_archive(name)[0]
    data, date = picked_from(train), np.unique(train.dates)[np.unique(train.dates).size // 2]
    scaled = data.forecasts * np.where(eras_of(data, date), 1.0, factor)[:, None]
    return loss(replace(data, forecasts=scaled), name, upgrades=date)


def systems():
    """Each system's own fit and the blend: where both systems are there, and where it is alone."""
    names = {"ec": "east-africa", "uk": "east-africa-mogreps"}
    paths = {system: f"{ARCHIVES}/archives/{name}.parquet" for system, name in names.items()}
    train, test = be.read(paths).split(SUITE["east-africa"])
    fit, both, found = (
        be.fit(train, "csg-joint", quiet=True),
        test[np.all(list(presence(test).values()), axis=0)],
        {},
    )
    for system, path in paths.items():
        past, alone = be.read({system: path}).split(SUITE["east-africa"])
        own = be.fit(past, "csg-joint", quiet=True)
        found[system] = [score(f, cases) for cases in (both, alone) for f in (own, fit)]
    return found


if __name__ == "__main__":
    if not ARCHIVES:
        sys.exit("Set BAYES_EMOS_DATA to the folder that holds the archives.")
    warnings.simplefilter("ignore")
    print(f"Axams: {axams(()):.4f} without predictors, {axams('*_*'):.4f} with")
    for system, scores in systems().items():
        print(system, "alone and blended, with both there and with it alone:", np.round(scores, 4))
    for name in SUITE:
        losses = noise(name), upgrade(name, 0.6), upgrade(name, 1.5)
        print(
            f"{name}: loss in % from noise, and from upgrades of 0.6 and 1.5:", np.round(losses, 2)
        )
