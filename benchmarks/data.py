"""The public files that the benchmarks need, read as they are downloaded and with none of jaxport's code."""

import os
import sys
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

FOLDER_VARIABLE = "JAXPORT_DATA"
INDUSTRIES = "49_Industry_Portfolios_CSV.zip"
_INDUSTRIES_UNPACKED = "49_Industry_Portfolios.csv"
_INDUSTRY_MONTHS = range(201001, 201912 + 1)
_OR_LIBRARY = "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files/"
_FRENCH = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/"


def folder():
    return Path(os.environ.get(FOLDER_VARIABLE, "data"))


def _find(name):
    names = {name.casefold(), _INDUSTRIES_UNPACKED.casefold()} if name == INDUSTRIES else {name.casefold()}
    return next((path for path in sorted(folder().rglob("*")) if path.name.casefold() in names), None)


def require(*names):
    """Stop, before any work is done, if files are missing, and say where to get them all."""
    if missing := [name for name in dict.fromkeys(names) if _find(name) is None]:
        links = "".join(f"\n  {_FRENCH if name == INDUSTRIES else _OR_LIBRARY}{name}" for name in missing)
        sys.exit(f"This benchmark needs public data. Download into {folder()}, or name a folder with --data:{links}")


def path_of(name):
    require(name)
    return _find(name)


def _words(name):
    return [line.split() for line in path_of(name).read_text().splitlines() if line.strip()]


@cache
def _index_and_stocks(name):
    (size, *header), *lines = _words(name)
    # After the count of returns come the index's prices, and then each stock's.
    _, *prices = (float(word) for line in (header, *lines) for word in line)
    series = np.reshape(prices, (int(size) + 1, -1))
    return (np.diff(series) / series[:, :-1]).T


def weekly_returns(name):
    """Of the stocks of an OR-Library index-tracking file, with a row for each week."""
    return _index_and_stocks(name)[:, 1:]


def index_returns(name):
    return _index_and_stocks(name)[:, 0]


@cache
def moments(name):
    """The mean and covariance of an OR-Library market."""
    if name.startswith("indtrack"):
        returns = weekly_returns(name).T
        return returns.mean(axis=1), np.cov(returns)
    header, *lines = _words(name)
    size = int(header[0])
    mean, deviation = np.array(lines[:size], float).T
    covariance = np.empty((size, size))
    for first, second, correlation in lines[size:]:
        i = int(first) - 1
        j = int(second) - 1
        covariance[i, j] = float(correlation) * deviation[i] * deviation[j]
        covariance[j, i] = covariance[i, j]
    return mean, covariance


def industry_returns():
    """Monthly returns in percent from 2010 to 2019, from the file's first table, which is the value-weighted one."""
    import pandas as pd

    path = path_of(INDUSTRIES)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            content = archive.read(archive.namelist()[0])
    else:
        content = path.read_bytes()
    rows = [[cell.strip() for cell in line.split(",")] for line in content.decode("latin-1").splitlines()]
    (_, *names), *body = (row for row in rows if len(row) == 1 + 49)
    by_month = {}
    for month, *values in body:
        if month.isdigit() and int(month) in _INDUSTRY_MONTHS:
            by_month.setdefault(pd.to_datetime(month, format="%Y%m"), values)
    return pd.DataFrame.from_dict(by_month, "index", columns=names).astype(float)
