"""`--help` sorts a command's flags into sections, and leaves out only what the command refuses."""

import re

import pytest
import typer.main

import jaxport as jp
from jaxport.cli.help_sections import Section
from jaxport.cli.main import app
from jaxport.market.side_flags import SIDE_OPTIONS

COMMANDS = typer.main.get_command(app).commands
MOST_IN_A_SECTION = 15
OTHER_ARGUMENTS = {
    "backtest": (),
    "compare": ("--algorithms", "nsga2", "--holdings", "book.csv"),
    "rebalance": ("--holdings", "book.csv"),
}
VALUES = {"concentration": "0.05,0.4", "maximize": "skewness", "minimize": "cvar", "diversify": "keep-noise"}
VALUES |= {"missing": "common", "keep": "SYN01", "max_cash": 0.01, "fixed_cost": 0.001, "min_trade": 0.01}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_is_listed_once_in_a_short_section(name, command):
    sections = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", command(name, "--help")[1], re.MULTILINE))
    listed = [re.findall(r"^  (--\S+)", text, re.MULTILINE) for text in sections.values()]
    shown = [
        option.opts[0] for option in COMMANDS[name].params if option.opts[0].startswith("--") and not option.hidden
    ]
    assert list(sections) == [section for section in Section if section in sections]
    assert sorted(flag for flags in listed for flag in flags) == sorted(shown)
    assert max(map(len, listed)) <= MOST_IN_A_SECTION


@pytest.mark.parametrize(
    ("name", "option"),
    [
        pytest.param(name, option, id=f"{name} {option.opts[0]}")
        for name, own in COMMANDS.items()
        for option in own.params
        if getattr(option, "hidden", False) and option.name not in (*SIDE_OPTIONS, "coordinator")
    ],
)
def test_a_flag_that_the_help_leaves_out_is_refused(name, option, command, tmp_path):
    jp.samples.prices(30, days=300).to_csv("prices.csv")
    (tmp_path / "book.csv").write_text("account,asset,shares\nPension,SYN01,400\n")
    value = () if option.is_flag else (VALUES.get(option.name, 2),)
    others = ("--diversify", "keep-noise") if option.name in ("eps", "min_points") else OTHER_ARGUMENTS[name]
    status, _, error = command(name, "prices.csv", *others, option.opts[0], *value, "--out", "out")
    assert status == 2 and "Usage" not in error
