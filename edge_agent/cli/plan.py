"""`edge-agent plan`."""

from typing import Annotated, Any

from typer import Option

from edge_agent.cli.options import AsJson, ConfigFile
from edge_agent.cli.printing import cell, print_json, print_table
from edge_agent.errors import InputError

_HEADERS = {
    "inspect_every": "inspect every ({unit})",
    "maintain_every": "overhaul every ({unit})",
    "maintain_at": "maintain at",
    "replace_at": "replace at",
    "cost_rate": "cost / {unit}",
    "availability": "availability",
    "failure_chance": "chance of failure",
    "life_length": "mean life ({unit})",
    "maintenances": "maintenances",
}
_SHARES = ("availability", "failure_chance")


def command(
    config_file: ConfigFile,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="Also plan with each cost halved and doubled.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Work out the cheapest standing policy for each monitor."""
    from edge_agent.config import load_config
    from edge_agent.config.plans import plan

    monitors = load_config(config_file).monitor
    if not monitors:
        raise InputError(f"{config_file}: there is no monitor to plan for. Add a [[monitor]] table.")
    if as_json:
        print_json({monitor.name: plan(monitor, sensitivity) for monitor in monitors})
        return
    for number, monitor in enumerate(monitors):
        print(("\n" if number else "") + cell(monitor.name))
        _print_plan(plan(monitor, sensitivity))


def _print_plan(plan: dict[str, Any]) -> None:
    keys = [key for key in _HEADERS if plan.get(key) is not None]
    rows = [("as given", plan)] + [
        (f"{row['cost']} x{row['factor']:g}", row) for row in plan.get("sensitivity", ())
    ]
    if keys:
        print_table(
            ["costs", *(_HEADERS[key].format(unit=cell(plan["unit"])) for key in keys)],
            [[label, *(_shown(key, row[key]) for key in keys)] for label, row in rows],
        )
    if plan["note"]:
        print(f" {plan['note']}")


def _shown(key: str, value: float | None) -> object:
    return f"{value:.2%}" if key in _SHARES and value is not None else value
