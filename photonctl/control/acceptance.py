"""The held-out error up to which a model may program blind: the usual limit, or its owner's."""

import math
from numbers import Real

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, USELESS_FIT_ERROR
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.errors import InputError


def require_acceptable(accept: object) -> None:
    if accept is not None and (
        isinstance(accept, bool) or not isinstance(accept, Real) or not 0 < float(accept) <= 1
    ):
        raise InputError(f"accept is a held-out error above 0 and at most 1, such as 0.12, not {accept!r}")


def limit_of(model: ChipModel) -> float:
    return model.accepted_error or POOR_FIT_ERROR


def is_trusted(model: ChipModel | None) -> bool:
    return model is not None and model.held_out_error <= limit_of(model)


def how_to_accept(error: float, run_id: int | None = None) -> str:
    """A sentence to end a refusal with, or nothing for a model that is of no use."""
    if not error <= USELESS_FIT_ERROR:
        return ""
    command = f"characterize --refit {run_id or 'RUN'} --accept {(math.floor(100 * error) + 1) / 100:g}"
    which = "" if run_id else ", with the number of its survey's run,"
    return f". If such an error is of use to you, `{command}`{which} accepts the model with no new read"
