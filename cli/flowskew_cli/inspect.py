import json
from pathlib import Path

import click

from flowskew.settings import PrepareSettings
from flowskew_cli.options import PATH, settings_options
from flowskew_cli.terminal import print_table, printable


@click.command("inspect")
@click.argument("file", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every FCS keyword.")
@settings_options(PrepareSettings)
def command(file: Path, as_json: bool, settings: PrepareSettings) -> None:
    """Show what is in a file, and what fit would do with it.

    \b
    Example:
      flowskew inspect sample.fcs
    """
    from flowskew.workflow.inspection import inspect_file

    found = inspect_file(file, settings)
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    facts = (found["format"], found["instrument"], f"{found['events']:,} events")
    uses = [{"": "", "none": "as it is"}.get(own, own) for own in found["transforms"]]
    print_table(
        f"{found['file']}: {', '.join(filter(None, facts))}",
        ("channel", "marker", "kind", "modelled"),
        zip(found["channels"], found["markers"], found["kinds"], uses, strict=True),
    )
    for line in found["notes"] + [f"warning: {warning}" for warning in found["warnings"]]:
        click.echo(printable(line))
