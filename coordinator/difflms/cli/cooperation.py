"""What `compare` prints first on data files: whom cooperation helps, and each node's errors."""

from difflms.cli import terminal
from difflms.experiments.cooperation import PREDICTORS, Cooperation


def print_cooperation(cooperation: Cooperation) -> None:
    table = cooperation.table
    forms = {"rows": "{:,}"} | dict.fromkeys(PREDICTORS, "{:#.5g}")
    forms |= {"change_percent": "{:+.1f}%", "effect": "{}"}
    shown = [key for key in forms if key != "last_value" or any(r[key] is not None for r in table)]
    headings = [key.removesuffix("_percent").replace("_", " ") for key in shown]
    rows = [
        [row["node"], *("-" if row[key] is None else forms[key].format(row[key]) for key in shown)]
        for row in table
    ]
    terminal.out.print(cooperation.sentence, style="bold")
    terminal.out.print(
        f"\nRMSE of {cooperation.target} over the last quarter, each row predicted before it was "
        "learnt from:"
    )
    terminal.print_table([["node", *headings], *rows])
    terminal.out.print("", *cooperation.notes, "", sep="\n")
