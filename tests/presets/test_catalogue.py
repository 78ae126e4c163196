import pytest
from conftest import MODELS

import bayes_emos as be


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("uwme", [1] * 6),
        ("aladin-huneps", [1, 5]),
        ("fixed-priors", [1, 5]),
        ("richer-link", [1, 5]),
        ("stack", [1, 5]),
    ],
)
def test_set_up_files(name, sizes, synthetic):
    fit = be.fit(synthetic, MODELS / f"{name}.toml", quiet=True)
    assert [len(group) for group in fit.record.groups] == sizes
    assert fit.converged


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('method = "crps"', "family is not named"),
        ('family = "normal"', "Unknown family 'normal'. Use one of: csg"),
        ('family = "csg"\nlink = "mean"', "Unknown key 'link'.*variance_link"),
        ('family = "csg"\nvariance_link = "x"', "Use one of: mean, variance"),
        ('family = "csg"\nmethod = 3', "Expected `str`.*method"),
        ('family = "csg"\npriors.a = {distribution = "Cauchy"}', "Cauchy.*LogNormal"),
        ('family = "csg"\npriors.a = {distribution = "HalfNormal", sigma = 0}', "positive sigma"),
        ('family = "csg"\npriors.c = {distribution = "Exponential", lam = 1}', "prior for 'c'"),
        ('family = "gev"\npriors.s = {distribution = "HalfNormal", sigma = 1}', "a Normal prior"),
        ('family = "csg"\npriors.a = {distribution = "Normal", mu = 0, sigma = 1}', "Truncated"),
        ('family = "csg"\nterms = [{term = "moon", on = "mean"}]', "term 'moon'.*seasons"),
        ('family = "csg"\nterms = [{term = "seasons"}]', "seasons.*missing.*on"),
        ('family = "csg"\nterms = ["seasons"]', "is no term"),
        ('family = "gev"\nterms = [{term = "seasons", on = "shift"}]', "predictor 'shift'"),
        ('family = "csg"\nharmonics = 1\nterms = [{term = "seasons", on = "mean"}]', "Two terms"),
        (
            'family = "csg"\nmethod = "ml"\nterms = [{term = "stations", on = "mean"}]',
            "a posterior",
        ),
        ('family = "csg"\nterms = [{term = "lead-time", on = "mean"}]', "several lead times"),
        ('family = "csg"\nterms = [{term = "seasons", on = "mean_power"}]', "no effect"),
        ('family = "csg"\nmethod = "crps"\ndependence = "dates"', "method laplace or bayes"),
        ('family = "csg-joint"\nmethod = "crps"', "Use one of: bayes, laplace"),
        ("family = ", "must be TOML"),
    ],
)
def test_bad_model_files(text, message, tmp_path, synthetic):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(be.InputError, match=message):
        be.fit(synthetic, tmp_path / "model.toml")
