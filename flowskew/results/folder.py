"""A sample's result folder."""

import os
import shlex
from pathlib import Path
from typing import Any

from matplotlib.colors import to_hex

from flowskew.gating.gated import GatedSample
from flowskew.io.inputs import fingerprint
from flowskew.progress import report
from flowskew.results import tables
from flowskew.results.atomic import whole_folder
from flowskew.results.exports import write_gated_fcs
from flowskew.results.figures.gates import draw_gates
from flowskew.results.figures.heatmap import draw_heatmap
from flowskew.results.figures.selection import draw_selection
from flowskew.results.figures.style import rendered, styled
from flowskew.results.figures.tree import draw_tree
from flowskew.results.figures.view import View
from flowskew.results.model_file import FILE_NAME, write_model
from flowskew.results.ownership import OUR_FILES, check_replaceable
from flowskew.results.pages import write_page


def write_result(gated: GatedSample, folder: Path) -> None:
    sample = gated.events.sample
    check_replaceable(folder, sample.path)
    record = run_record(gated, folder)
    with whole_folder(folder, OUR_FILES.__contains__) as scratch:
        report("writing tables")
        columns = tables.label_columns(gated)
        tables.write_labels(columns, gated.events.removal.codes, scratch / "labels.csv")
        tables.write_csv(tables.populations_table(gated), scratch / "populations.csv")
        if gated.gating.candidates:
            tables.write_csv(tables.selection_table(gated), scratch / "selection.csv")
        write_gated_fcs(scratch / "gated.fcs", sample, {"population": columns["population"]})
        write_model(scratch / FILE_NAME, gated.gating.model, record)
        report("drawing figures")
        _write_report(gated, record, scratch)


def run_record(gated: GatedSample, folder: Path) -> dict[str, Any]:
    events, selected = gated.events, gated.gating.selected
    sample, compensation = events.sample, events.compensation
    source = str(sample.path or sample.name)
    source = f"./{source}" if source.startswith("-") else source
    return {
        "command": shlex.join(["flowskew", *gated.action, source, *gated.settings.as_flags()]),
        "input": {
            "name": sample.name,
            "sha256": fingerprint(sample),
            "path": os.path.relpath(sample.path.resolve(), folder.resolve())
            if sample.path
            else None,
            "dataset": sample.dataset,
            "events": sample.events,
        },
        "settings": gated.settings.model_dump(mode="json"),
        "removed": events.removal.counts(),
        "notes": gated.journal.notes,
        "warnings": gated.journal.warnings,
        "compensation": compensation
        and {
            "source": compensation.source,
            "channels": [sample.channels[at].name for at in compensation.columns],
            "spillover": compensation.spillover.tolist(),
        },
        "log_likelihood": selected and selected.log_likelihood,
    }


def _write_report(gated: GatedSample, record: dict[str, Any], folder: Path) -> None:
    gating, model = gated.gating, gated.gating.model
    view = View.of(model, gating.summary, gated.events.values, gating.labels.population)
    with styled():
        figures = {"heatmap": rendered(draw_heatmap(view)), "gates": rendered(draw_gates(view))}
        if gating.candidates:
            selection = tables.selection_table(gated)
            figures["selection"] = rendered(draw_selection(selection, gated.settings.criterion))
        for name, picture in figures.items():
            (folder / f"{name}.png").write_bytes(picture)
        if model.tree:
            figures["tree"] = rendered(draw_tree(view))
    write_page(
        folder / "report.html",
        "sample.html",
        title=gated.events.sample.name,
        populations=tables.populations_table(gated).to_dict("records"),
        colours=[to_hex(tuple(colour)) for colour in view.colours],
        markers=[channel.label for channel in model.channels],
        k=model.mixture.k,
        family=model.mixture.family.name,
        events=gated.events.sample.events,
        kept=len(gated.events.values),
        outliers=int(gating.labels.outlier.sum()),
        figures=figures,
        sha256=record["input"]["sha256"],
        **{key: record[key] for key in ("command", "notes", "warnings", "removed")},
    )
