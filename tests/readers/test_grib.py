import bz2
import gzip
import itertools
import zipfile

import eccodes
import numpy as np
import pandas as pd
import pytest
from measuring import grib_message
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be

ISSUED = pd.Timestamp("2024-01-01")
FIELD = np.arange(12.0).reshape(3, 4)  # north to south, and west to east across 0°


def message(factor=1, hours=(0, 24), **keys):
    return grib_message(factor * FIELD, ISSUED, hours, **keys)


@pytest.fixture
def read(tmp_path):
    def from_bytes(*files, **options):
        for i, content in enumerate(files):
            (tmp_path / f"f{i}").write_bytes(content)
        return be.read(tmp_path, **{"point": (50, 1)} | options)

    return from_bytes


@pytest.mark.parametrize(
    ("westward", "northward", "by_columns", "alternating"),
    list(itertools.product([0, 1], repeat=4)),
)
def test_every_scanning_order(read, westward, northward, by_columns, alternating):
    lines = FIELD[:: 1 - 2 * northward, :: 1 - 2 * westward]
    lines = (lines.T if by_columns else lines).copy()
    if alternating:
        lines[1::2] = lines[1::2, ::-1].copy()
    latitudes, longitudes = [51, 49][:: 1 - 2 * northward], [359, 2][:: 1 - 2 * westward]
    keys = {"scanningMode": 128 * westward + 64 * northward + 32 * by_columns + 16 * alternating}
    for end, latitude, longitude in zip(("First", "Last"), latitudes, longitudes, strict=True):
        keys[f"latitudeOf{end}GridPointInDegrees"] = latitude
        keys[f"longitudeOf{end}GridPointInDegrees"] = longitude
    data = read(grib_message(lines.reshape(3, 4), ISSUED, (0, 24), **keys), point=None)
    expected = {f"{51 - row},{column - 1}": value for (row, column), value in np.ndenumerate(FIELD)}
    assert dict(zip(data.stations, data.forecasts[:, 0], strict=True)) == expected


def test_other_parameters_are_counted_and_never_decoded(read, monkeypatch):
    others = b"".join(message(parameterCategory=2, parameterNumber=n) for n in range(20))
    content, decoded, real = others + message(number=1), [], eccodes.codes_new_from_message
    monkeypatch.setattr(eccodes, "codes_new_from_message", lambda m: decoded.append(m) or real(m))
    data = read(b"a bulletin's header\n" + content, others)
    assert data.forecasts.tolist() == [[6]]
    assert "GRIB messages of other parameters, not read: 40." in data.notes
    assert len(set(decoded)) == 1


def test_a_parameter_by_name_and_as_a_predictor(read):
    convective = message(0.5, parameterNumber=10, number=1)
    assert read(convective + message(number=1), variable="acpcp").forecasts == 3
    assert read(predictors=["acpcp"]).extras["acpcp"] == 3
    with pytest.raises(be.InputError, match="No total precipitation was found among acpcp"):
        read(convective)


def test_two_fields_in_one_message(read):
    first, second = message(number=1), message(2, number=2)
    at = 16
    while second[at + 4] != 4:  # the second brings its sections 4 to 7
        at += int.from_bytes(second[at : at + 4])
    both = first[16:-4] + second[at:]
    assert read(first[:8] + (16 + len(both)).to_bytes(8) + both).forecasts.tolist() == [[6, 12]]


def test_members_are_told_apart(read):
    with pytest.warns(be.DataWarning, match="Every 3 messages share all their keys"):
        assert read(message(1) + message(0) + message(0)).forecasts.tolist() == [[6, 0, 0]]
    centres = [message(i, centre=c, number=i) for c in ("ecmf", "egrr") for i in (1, 2)]
    assert read(*centres).groups == (("ecmf_1", "ecmf_2"), ("egrr_1", "egrr_2"))
    with pytest.raises(be.InputError, match=r"message 1 of .*f0 and message 1 of .*f3"):
        read(*centres[:3], message(5, centre="ecmf", number=1))


def test_repeats_and_the_members_mean_are_left_out(read):
    mean = message(1.5, productDefinitionTemplateNumber=12, derivedForecast=0)
    data = read(message(number=1), message(2, number=2), message(number=1, bitsPerValue=9), mean)
    assert data.forecasts.tolist() == [[6, 12]]
    assert "Repeated GRIB messages, merged: 1." in data.notes
    assert any(note.endswith("spread or probabilities, left out: 1.") for note in data.notes)


def test_rates_and_edition_1(read):
    rate = message(1 / 3600, (6, 12), parameterNumber=7, typeOfStatisticalProcessing=0)
    assert_allclose(read(rate).forecasts, 36)
    totals = b"".join(message(end / 24, (end,), edition=1) for end in (24, 48))
    assert_allclose(read(totals).forecasts, [[6], [6]], atol=1e-5)  # ECMWF's are known to be such
    assert_allclose(read(accumulated=True).forecasts, [[6], [6]], atol=1e-5)


def test_packed_values_are_the_decimals_meant_and_a_bitmap_is_missing(read):
    field = np.where(FIELD == 5, 9999, FIELD / 10)
    content = grib_message(field, ISSUED, (0, 24), bitsPerValue=12, bitmapPresent=1)
    expected = np.where(FIELD == 5, np.nan, FIELD / 10)
    assert_array_equal(read(content, point=None).forecasts[:, 0], expected.ravel())


@pytest.mark.parametrize("pack", [bz2.compress, gzip.compress, "zip"])
def test_packed_files_beside_their_indices(read, pack, tmp_path):
    (tmp_path / "f0.idx").write_text("1:0:d=2024010100:APCP:surface:0-1 day acc fcst:\n")
    if pack == "zip":
        with zipfile.ZipFile(tmp_path / "f0", "w") as archive:
            for number in (1, 2):
                archive.writestr(f"{number}.grib2", message(number, number=number))
    data = read(*[] if pack == "zip" else [pack(message(number=1) + message(2, number=2))])
    assert data.forecasts.tolist() == [[6, 12]]
    assert "Files and folders not read: f0.idx." in data.notes
    assert len(be.read(sorted(tmp_path.iterdir()))) == 12
