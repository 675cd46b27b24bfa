"""When, under what conditions and through what wiring a model's readings were taken."""

from typing import Any

from pydantic import BaseModel

from photonctl.control.conditions import Conditions
from photonctl.control.wiring_record import wiring_of
from photonctl.runs.store import Store


class Origin(BaseModel):
    """It travels with a model that is exported."""

    fitted: str
    """When the readings were taken, in ISO 8601."""
    reads: int
    conditions: Conditions | None
    """None if the readings came from a table, or from a release that kept no conditions."""
    wiring: dict[str, Any]
    made_on: str | None
    """A rack, or one simulated chip. None if the readings came through a table or a lab's own bench."""


def origin_of(store: Store, model_run: int) -> tuple[int, Origin]:
    """With the number of the run that took the readings, or for an imported model would have."""
    run = store.run(model_run)
    while earlier := run.options.get("refit"):
        run = store.run(earlier)
    if "origin" in run.options:
        origin = Origin.model_validate(run.options["origin"])
        return store.first_run_id_since(origin.fitted), origin
    origin = Origin(
        fitted=run.started,
        reads=run.reads,
        conditions=None if run.conditions is None else Conditions.model_validate(run.conditions),
        wiring=wiring_of(store.description_of(model_run)),
        made_on=kind_of_bench(run.bench),
    )
    return run.id, origin


def kind_of_bench(facts: dict[str, Any]) -> str | None:
    """In words, from what a bench says of itself."""
    if facts.get("simulated") and {"profile", "seed"} <= facts.keys():
        return f"the simulated chip '{facts['profile']}' with seed {facts['seed']}"
    return "a rack" if "instruments" in facts else None
