"""Time the rolling study of the UWME archive, report included, on two cores with warm caches."""

from tempfile import TemporaryDirectory

from measuring import COMMAND, run, uwme_file

CLASSICAL = "csg:crps,gev:crps,bma:em"


def main():
    with TemporaryDirectory() as scratch:
        study = [COMMAND, "compare", uwme_file(scratch), "--jobs", 2, "--quiet", "--out", scratch]
        run(*study)
        for models, target in {CLASSICAL: "30 s, 2 GiB", f"csg:bayes,{CLASSICAL}": "180 s"}.items():
            seconds, gib, _ = run(*study, "--window", 25, "--lag", 2, "--models", models)
            print(f"{models:<36}{seconds:6.1f} s {gib:5.2f} GiB  (target {target})")


if __name__ == "__main__":
    main()
