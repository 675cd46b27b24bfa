"""`photonctl model export` and `import`."""

from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import aligned_rows, print_json, show_runs
from photonctl.cli.progress import controlling
from photonctl.cli.site import Site
from photonctl.core.errors import InputError

model = typer.Typer(no_args_is_help=True, help="Write the chip's model to a file, or take it from one.")
_File = Annotated[Path, typer.Argument(metavar="MODEL.npz", help="The model's file.")]


@model.command()
def export(
    chip_path: options.ChipPath,
    path: _File,
    store: options.StorePath = options.DEFAULT_STORE,
    as_json: options.AsJson = False,
) -> None:
    """Write the chip's model, with its description, to one file. Opens no instrument."""
    from photonctl.control.model import rows_of
    from photonctl.runs.store import FILE_NAME

    site = Site(chip_path, store, None)
    if path.suffix.lower() in (".yaml", ".yml", ".sqlite3"):
        raise InputError(f"{path} would be replaced by the model: give it a name of its own, as in model.npz")
    found = None
    if (site.store / FILE_NAME).is_file():
        with controlling(site.chip, store, offline=True) as controller:
            found = controller.model
    if found is None:
        raise InputError(f"chip '{site.chip.name}' has no model in '{site.store}': characterize it first")
    found.save(path)
    if as_json:
        return print_json({"model": str(path), "error": found.held_out_error, "fitted": found.fitted})
    print(aligned_rows(f"wrote {path}", rows_of(found)))


@model.command("import")
def import_(
    chip_path: options.ChipPath,
    path: _File,
    store: options.StorePath = options.DEFAULT_STORE,
    as_json: options.AsJson = False,
) -> None:
    """Make a model from a file the chip's own. One of another chip is refused. Opens no instrument."""
    from photonctl.control.model import load_model

    site = Site(chip_path, store, None)
    loaded = load_model(path)
    with controlling(site.chip, store) as controller:
        run = controller.use_model(loaded)
    show_runs([run], as_json)
