import logging
from pathlib import Path

import click

from flowskew.errors import DataError
from flowskew.settings import Settings
from flowskew_cli.options import PATH, output_option, quiet_option, settings_options
from flowskew_cli.terminal import print_populations, talking


@click.command("fit")
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@output_option
@settings_options(Settings)
@quiet_option
def command(files: tuple[Path, ...], output: Path, settings: Settings, quiet: bool) -> None:
    """Gate each file into DIR/<stem>/.

    FILE is an FCS or LMD file, a CSV or TSV table of events, or a folder of them.

    \b
    Examples:
      flowskew fit sample.fcs
      flowskew fit plate1/ --channels CD3,CD4,CD8 -o results
    """
    from flowskew.io.inputs import list_files
    from flowskew.results.ownership import folder_names
    from flowskew.workflow.api import fit

    failed = False
    with talking(quiet):
        found = list_files(files)
        for file, name in zip(found, folder_names(found, output), strict=True):
            try:
                result = fit(file, settings)
                result.save(output / name)
            except DataError as error:
                logging.getLogger("flowskew").error("%s", error)
                failed = True
                continue
            if not quiet:
                print_populations(
                    f"{file.name}: {output / name / 'report.html'}", result.populations
                )
    raise SystemExit(failed)
