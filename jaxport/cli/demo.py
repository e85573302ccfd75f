"""`jaxport demo`."""

from pathlib import Path
from typing import Annotated

from jaxport.cli import runtime
from jaxport.cli.flags import flag
from jaxport.cli.help_sections import Section
from jaxport.cli.terminal import print_summary
from jaxport.errors import unknown
from jaxport.runtime.display import printable

_CASES = ("synthetic", "private-equity")


def demo(
    out: Annotated[Path, flag(Section.FILES, "DIR", "Where to write. Default out/demo.")] = Path("out/demo"),
    case: Annotated[str, flag(Section.FILES, "NAME", "synthetic (default) or private-equity.")] = "synthetic",
) -> None:
    """Solve a generated market, print a table and save a plot.

    \b
    Example:
      jaxport demo --out out/demo
    """
    if case not in _CASES:
        raise unknown("case", case, _CASES)
    runtime.configure(1)
    import jaxport as jp
    from jaxport.frontier.frontier import RESULT_FILES
    from jaxport.report.plots import save_figure
    from jaxport.runtime.saving import check_writable, write_atomically

    # An earlier demo may be replaced, but not a result of the user's own.
    earlier_demo = (out / "run.json").is_file() and jp.Frontier.load(out).run["settings"].get("demo", False)
    check_writable(out, (*RESULT_FILES, "frontier.png"), earlier_demo, remedy="Choose another directory")

    if case == "synthetic":
        print("At most 10 assets, each between 2% and 30% when held.")
        problem = jp.Problem(jp.samples.market(100), jp.Constraints(max_assets=10, min_weight=0.02, max_weight=0.3))
    else:
        problem = jp.samples.private_equity()
    frontier = jp.solve(problem, progress=True)
    frontier.run["settings"]["demo"] = True
    frontier.save(out, overwrite=True)
    write_atomically(out / "frontier.png", lambda path: save_figure(path, frontier.plot))
    print_summary(frontier)
    print(printable(f"Wrote {out / 'frontier.png'} and {out / 'report.html'}."))
