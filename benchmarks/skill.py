"""Every model on the four protocols of the real archives in BAYES_EMOS_DATA."""

import sys

from measuring import ARCHIVES, timed

import bayes_emos as be

MODELS = ["csg-plus", "stack", "csg:bayes", "csg:crps", "gev:crps", "bma:em"]
PROTOCOLS = {
    "UWME split": ("uwme", {"test_from": "2003-01-01"}),
    "Frankfurt split": ("frankfurt", {"test_from": "2015-01-01"}),
    "UWME rolling": ("uwme", {"window": 25, "lag": 2}),
    "Frankfurt, 30 days": ("frankfurt", {"window": 30, "lag": 2, "test_from": "2015-01-01"}),
}
COLUMNS = [
    f"{name}{end}" for name in ("crps", "crpss", "pit_coverage_90") for end in ("", "_low", "_high")
]


def report(title, archive, options):
    data, rolling = be.read(f"{ARCHIVES}/{archive}.csv"), "window" in options
    # Rolling runs take short chains: the forecast mixes only 200 draws in any case.
    sampling = {"chains": 2, "draws": 300, "tune": 200} if rolling else {}
    result = be.compare(
        data, MODELS if rolling else [*MODELS, "csg:gibbs"], quiet=True, **options, **sampling
    )
    scores = result.scores.set_index("forecast")[COLUMNS]
    scores["p against csg-plus"] = [result.p_value(name, "csg-plus") for name in scores.index]
    print(f"\n{title}", scores.round(4).to_string(), *result.notes, sep="\n", flush=True)
    if not rolling:
        seconds, fit = timed(
            lambda: be.fit(data.split(options["test_from"])[0], "csg-plus", quiet=True)
        )
        print(f"csg-plus: {seconds:.0f} s, {fit.diagnostics}", flush=True)


if __name__ == "__main__":
    if not ARCHIVES:
        sys.exit("Set BAYES_EMOS_DATA to the folder that holds uwme.csv and frankfurt.csv.")
    for title, protocol in PROTOCOLS.items():
        report(title, *protocol)
