"""Folders, lists of files and archives."""

import bz2
import gzip
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.tables import data_files

PRICES = jp.samples.prices(3, days=60).round(2).set_axis(["AAA", "BRK.B", "CCC"], axis=1)


def assert_clean(market, prices=PRICES):
    assert market.names == tuple(prices.columns)
    np.testing.assert_allclose(market.scenarios, prices.pct_change().dropna(), atol=1e-12)


def download(name):
    return pd.DataFrame({"Open": 1.0, "High": 2.0, "Close": 7.0, "Adj Close": PRICES[name], "Volume": "1.2M"})


FORMS = {
    "downloads": lambda name: download(name).to_csv(),
    "newest first": lambda name: download(name)[::-1].to_csv(date_format="%m/%d/%Y"),
    "a shared heading": lambda name: PRICES[name].rename("NAV").to_csv(),
    "a currency column": lambda name: download(name).assign(Unit="USD").to_csv(),
    "a weekday column": lambda name: download(name).assign(Weekday=PRICES.index.day_name()).to_csv(),
    "a change of symbol": lambda name: download(name).assign(Symbol=["OLD"] * 20 + [name] * 40).to_csv(),
    "a fund's figures": lambda name: pd.DataFrame({"NAV": PRICES[name], "Shares Outstanding": 5e6}).to_csv(),
    "own headings": lambda name: PRICES[name].to_csv(),
    "two header rows": lambda name: pd.concat({name: download(name)}, axis=1).swaplevel(axis=1).to_csv(),
    "own hours": lambda name: download(name).shift(len(name), freq="h").to_csv(),
}


@pytest.fixture
def folder(tmp_path):
    for name in PRICES:
        (tmp_path / f"{name}.csv").write_text(FORMS["downloads"](name))
    return tmp_path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_a_folder_with_a_file_for_each_asset(tmp_path, form):
    for name in PRICES:
        (tmp_path / f"{name}.csv").write_text(FORMS[form](name))
    (tmp_path / "._AAA.csv").write_bytes(b"\x00\x05")
    (tmp_path / "chart.png").write_bytes(b"\x00\x05")
    assert_clean(jp.load(tmp_path).market)


def test_every_way_to_name_several_tables(folder):
    paths = [folder / f"{name}.csv" for name in PRICES]
    (folder / "p.toml").write_text('[data]\nfile = ["AAA.csv", "BRK.B.csv", "C*.csv"]\n')
    for source in (paths, str(folder / "*.csv"), folder / "p.toml"):
        assert_clean(jp.load(source).market)
    for source in (paths, folder, {name: download(name) for name in PRICES}):
        assert_clean(jp.Market.from_prices(source))
    assert jp.load(folder, capital=1e4).constraints.lots.prices == PRICES.iloc[-1].to_dict()


def test_a_folder_for_each_asset(tmp_path):
    for name in PRICES:
        (tmp_path / name).mkdir()
        download(name).to_csv(tmp_path / name / "prices.csv")
    assert_clean(jp.load(tmp_path).market)


def test_a_short_files_dates_are_read_as_the_others_are(tmp_path):
    for name, days in zip(PRICES, (60, 60, 5)):
        download(name)[:days].to_csv(tmp_path / f"{name}.csv", date_format="%d/%m/%Y")
    with pytest.warns(jp.JaxportWarning, match="CCC stopped trading after 2020-01-07"):
        assert_clean(jp.load(tmp_path).market, PRICES.iloc[:, :2])


def test_the_command_takes_several_files(folder, command):
    status, output, _ = command("solve", *sorted(folder.glob("*.csv")), "--points", 2, "--out", "out")
    assert status == 0 and "Joined 3 tables" in output
    assert_clean(jp.Frontier.load("out").problem.market)
    assert_clean(jp.load(folder).market)  # the result inside the folder is no data


def test_parts_of_one_history_are_stacked_and_must_agree(tmp_path):
    PRICES[:35].to_csv(tmp_path / "first.csv")
    PRICES[30:].to_excel(tmp_path / "second.xlsx")
    assert_clean(jp.load(tmp_path).market)
    (PRICES[30:] + 1).to_excel(tmp_path / "second.xlsx")
    with pytest.raises(jp.InputError, match=r"second\.xlsx gives AAA another value on 2020-02-12"):
        jp.load(tmp_path)


def test_months_stamped_on_different_days_are_one_period_but_frequencies_do_not_mix(tmp_path):
    for name, spacing in zip(PRICES, ("MS", "ME", "BME")):
        PRICES[name].set_axis(pd.date_range("2010-01-01", periods=60, freq=spacing)).to_csv(tmp_path / f"{name}.csv")
    with pytest.warns(jp.JaxportWarning, match="matched by month"):
        assert_clean(jp.load(tmp_path).market)
    PRICES["CCC"].to_csv(tmp_path / "CCC.csv")
    with pytest.raises(jp.InputError, match=r"BRK\.B\.csv is monthly, CCC\.csv is daily"):
        jp.load(tmp_path)


def test_other_files_are_named_and_a_damaged_one_is_refused(folder):
    (folder / "EMPTY.csv").write_text("")
    (folder / "readme.txt").write_text("Prices that were made up.\n")
    with pytest.warns(jp.JaxportWarning, match=r"Passed over.*EMPTY\.csv, readme\.txt"):
        assert_clean(jp.load(folder).market)
    (folder / "CCC.csv").write_text(FORMS["downloads"]("CCC").replace("2020-01-06", "2020-01-66"))
    with pytest.raises(jp.InputError, match=r"CCC\.csv, line 5"):
        jp.load(folder)


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_compressed_files(tmp_path, packing):
    packed = packing.compress(PRICES.to_csv().encode("utf-16"))
    (tmp_path / "p.dat").write_bytes(packed)
    assert_clean(jp.load(tmp_path / "p.dat").market)
    (tmp_path / "p.dat").write_bytes(packed[:-30])
    with pytest.raises(jp.InputError, match="damaged or incomplete"):
        jp.load(tmp_path / "p.dat")


def test_zip_archives_of_one_file_or_many(tmp_path):
    with zipfile.ZipFile(tmp_path / "one.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", PRICES.to_csv())
        archive.writestr("__MACOSX/._prices.csv", b"\x00")
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for name in PRICES:
            archive.writestr(f"daily/us/{name}.csv.gz", gzip.compress(FORMS["downloads"](name).encode()))
    for name in ("one.zip", "many.zip"):
        assert_clean(jp.load(tmp_path / name).market)


def test_what_cannot_be_unpacked_says_so(folder, monkeypatch):
    with tarfile.open(folder / "all.tar.gz", "w:gz") as archive:
        archive.add(folder / "AAA.csv", "AAA.csv")
    with pytest.raises(jp.InputError, match="tar archive"):
        jp.load(folder / "all.tar.gz")
    (folder / "nothing").mkdir()
    with pytest.raises(jp.InputError, match="holds no CSV"):
        jp.load(folder / "nothing")
    monkeypatch.setattr(data_files, "MAX_BYTES", 10_000)
    (folder / "large.gz").write_bytes(gzip.compress(b"1," * 10_000))
    with pytest.raises(jp.InputError, match="unpacks to something larger than the limit"):
        jp.load(folder / "large.gz")
