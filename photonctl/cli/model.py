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
_Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="CHIP.yaml MODEL.npz",
        help="The chip's description, and the model's file. With --server the first may be left out.",
    ),
]


@model.command()
def export(
    files: _Files,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Write the chip's model, with its description, to one file. Opens no instrument."""
    from photonctl.control.model import rows_of
    from photonctl.runs.store import FILE_NAME

    site, path = _site_and_file(files, store, server)
    if path.suffix.lower() in (".yaml", ".yml", ".sqlite3"):
        raise InputError(f"{path} would be replaced by the model: give it a name of its own, as in model.npz")
    found = None
    if server is not None:
        with site.client(drives=False) as client:
            found = client.model
    elif (site.store / FILE_NAME).is_file():
        with controlling(site.chip, store, offline=True) as controller:
            found = controller.model
    if found is None:
        place = f"at {server}" if server else f"in '{site.store}'"
        raise InputError(f"chip '{site.any_chip.name}' has no model {place}: characterize it first")
    found.save(path)
    if as_json:
        return print_json({"model": str(path), "error": found.held_out_error, "fitted": found.fitted})
    print(aligned_rows(f"wrote {path}", rows_of(found)))


@model.command("import")
def import_(
    files: _Files,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Make a model from a file the chip's own. One of another chip is refused. Opens no instrument."""
    from photonctl.control.model import load_model

    site, path = _site_and_file(files, store, server)
    loaded = load_model(path)
    with site.verbs() as controller:
        run = controller.use_model(loaded)
    show_runs([run], as_json)


def _site_and_file(files: list[Path], store: Path, server: str | None) -> tuple[Site, Path]:
    *chip_paths, path = files
    if len(chip_paths) > 1 or not (chip_paths or server):
        raise InputError("give the chip's YAML file, or --server, and then the model's file")
    return Site(chip_paths[0] if chip_paths else None, store, server), path
