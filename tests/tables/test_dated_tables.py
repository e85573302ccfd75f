"""Tables of members, weights and forecasts by date, in the forms that people keep them in."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.inputs.dated_files import read_dated

NAMES = ["AA", "PCT", "NAME"]
DATES = pd.to_datetime(["2020-01-31", "2020-02-28"]).as_unit("s")
FORECASTS = pd.DataFrame([[0.01, 0.025, np.nan], [-0.03, 0.04, 0.05]], DATES, NAMES)
MEMBERS = pd.DataFrame([[True, True, False], [False, True, True]], DATES, NAMES)


def read(tmp_path, source, option, **options):
    if isinstance(source, str):
        (tmp_path / "table.csv").write_text(source, encoding="utf-16")
        source = tmp_path / "table.csv"
    return read_dated(source, option, options, NAMES, [])


@pytest.mark.parametrize(
    "source",
    [
        FORECASTS[::-1].tz_localize("Asia/Tokyo").astype("Float64"),
        FORECASTS.set_axis(["2020-01-31", "2020-02-28"]),
        FORECASTS.stack(),
        FORECASTS.stack().rename_axis(["day", "id"]).rename("x").reset_index(),
        ",AA,PCT,NAME\n2020-01-31,0.01,0.025,\n\n2020-02-14,,,\n2020-02-28,-0.03,0.04,0.05\n",
        "Our forecasts\n\nDatum;AA;PCT;NAME\n28.02.2020;-3%;4%;5%\n31.01.2020;1%;2,5%;n/a\n",
        "Ticker,Sector,Forecast (%),Rank,DATE\nAA,x,1,1,31 Jan 2020\nPCT,y,2.5,2,31 Jan 2020\nAA,x,-3,3,28 Feb 2020\n"
        "PCT,y,4,2,28 Feb 2020\nNAME,y,5,1,28 Feb 2020\n",
    ],
)
def test_forecasts(tmp_path, source):
    pd.testing.assert_frame_equal(read(tmp_path, source, "forecasts"), FORECASTS)


@pytest.mark.parametrize(
    "source",
    [
        MEMBERS,
        MEMBERS.where(MEMBERS).rename(columns=str.lower),
        "date,AA,Remarks,PCT,NAME\n2020-01-31,1,new,1,0\n2020-02-28,0,,1,1\nTotal,1,,2,1\n",
        "date,ticker,code\n2020-01-31,aa,0\n2020-01-31,PCT,1\n2020-02-28,pct,\n2020-02-28,NAME,2\n",
        "date,AA,PCT,NAME\n20200131,Yes,x,NO\n20200228,,TRUE,1\n",
        "date,ticker,sector\n2020-01-31,AA,a\n2020-01-31,PCT,b\n2020-02-28,PCT,b\n2020-02-28,NAME,c\n",
        "date,ticker,member\n2020-01-31,AA,y\n2020-01-31,PCT,y\n2020-02-28,AA,n\n2020-02-28,PCT,y\n2020-02-28,NAME,y\n",
    ],
)
def test_members(tmp_path, source):
    pd.testing.assert_frame_equal(read(tmp_path, source, "universe").fillna(0) != 0, MEMBERS)


def test_a_rate(tmp_path):
    assert read(tmp_path, "DATE,DGS3MO (%)\n2020-01-31,1.5\n2020-02-03,.\n", "risk_free").to_numpy().tolist() == [
        [0.015]
    ]


@pytest.mark.parametrize(
    ("source", "option", "message"),
    [
        ("ticker,start,end\nAA,2020-01-31,2021-01-29\n", "universe", "several columns of dates"),
        ("ticker,forecast\nAA,0.1\n", "forecasts", "no column of dates"),
        ("date,X,Y\n2020-01-31,1,2\n", "forecasts", "names none of the assets"),
        ("date,ticker,a,b\n2020-01-31,AA,1,2\n", "forecasts", "--forecasts-value-column"),
        ("date,AA\n01/02/2020,1\n", "universe", "--universe-dates dmy"),
        ("date,AA\n2020-01-31,maybe\n", "universe", "line 2: 'maybe' under AA"),
        ("date,AA\n2020-01-31,1\n2020-01-31,2\n", "scores", "duplicate date"),
        ("date,AA\n2020-01-31,1\n2020-02-28,1\nsoon,2\n", "scores", "line 4: 'soon' is no date"),
        ("date,AA\n2020-01-31,inf\n", "scores", "infinite"),
    ],
)
def test_refusals(tmp_path, source, option, message):
    with pytest.raises(jp.InputError, match=message):
        read(tmp_path, source, option)


@pytest.mark.parametrize(
    "labels", [pd.period_range("2020-03", periods=2, freq="M"), ["2020-03", "2020-04"], ["Mar 2020", "Apr 2020"]]
)
def test_a_row_that_names_a_month_is_known_when_that_ends(labels):
    prices = jp.samples.prices(2, days=100)
    members = pd.DataFrame([[1, 0], [0, 1]], labels, prices.columns)
    held = jp.backtest(prices, window=30, every=1, universe=members).weights["SYN1"]
    assert list(held.index[held > 0]) == list(pd.bdate_range("2020-03-31", "2020-04-29"))


@pytest.mark.parametrize(
    ("label", "first_row"),
    [
        (lambda months: months, 6),
        (lambda months: months.strftime("%Y%m"), 6),
        (lambda months: months.to_timestamp(), 7),
    ],
)
def test_prices_that_name_months_close_at_their_ends_and_other_dates_do_not(label, first_row):
    months = pd.period_range("2020-01", periods=12, freq="M")
    prices = jp.samples.prices(2, days=12).set_axis(label(months))
    for known in (months[6:7], months[6:7].to_timestamp(how="end").normalize()):
        walk = jp.backtest(prices, window=4, every=1, universe=pd.DataFrame(True, known, prices.columns))
        assert walk.weights.index[0] == months[first_row].start_time


def test_empty_cells_that_may_mean_no_change_are_warned_of():
    prices = jp.samples.prices(2, days=40)
    changes = pd.DataFrame([[1, 0], [np.nan, 1]], prices.index[[0, 20]], prices.columns)
    with pytest.warns(jp.JaxportWarning, match="SYN1 for 2020-01-29.*fill them forward"):
        jp.backtest(prices, window=15, every=10, universe=changes)
