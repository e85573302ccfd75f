"""The sections that `--help` sorts a command's flags into."""

from enum import StrEnum
from typing import Any

from typer.core import TyperCommand


class Section(StrEnum):
    """A heading of the help. They are shown in this order."""

    FILES = "Input and output"
    SCHEDULE = "Schedule"
    DATED_INPUTS = "Inputs that change by date"
    FRONTIER = "A frontier"
    GOAL = "The goal of one portfolio"
    SEARCH = "Search"
    POPULATION = "Population methods"
    INDICATORS = "Indicators"
    GRID = "A grid of settings"
    WEIGHTS = "Cardinality and weights"
    GROUPS = "Groups and exposures"
    BENCHMARK = "Benchmark and active limits"
    SHORTS = "Short positions"
    REBALANCING = "Rebalancing"
    LOTS = "Whole lots"
    OBJECTIVES = "Risk and extra objectives"
    RESOURCES = "Memory and clusters"
    RISK_MODEL = "Your own forecasts and risk model"
    ESTIMATION = "Estimating and simulating"
    DBSCAN = "Diversifying by DBSCAN"
    READING = "Reading INPUT"


class SectionedCommand(TyperCommand):
    """A command whose help lists its flags by section, which Typer itself does only when it draws with Rich."""

    # Typer's releases take the context and the formatter from different packages.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[Section, list[tuple[str, str]]] = {section: [] for section in Section}
        for parameter in self.params:
            if row := parameter.get_help_record(ctx):
                label, text = row
                if parameter.param_type_name == "argument":
                    label = parameter.metavar or label  # Typer would add its Python type
                rows[getattr(parameter, "rich_help_panel", None) or Section.FILES].append((label, text))
        for section in filter(rows.get, Section):
            with formatter.section(section):
                formatter.write_dl(rows[section])
