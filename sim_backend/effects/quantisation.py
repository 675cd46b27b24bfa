"""The receiver's converter has steps."""

from typing import Annotated

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Readouts
from photonctl.core.spec import Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"converter_bits": 12}


class Keys(Spec):
    converter_bits: Annotated[int, Field(ge=4, le=32)] | None = None
    """Over the launched power, or from minus to plus the launched field; null is exact (`rough`: 12)."""


class Quantisation(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def digitized(self, values: Readouts) -> Readouts:
        assert self.keys.converter_bits is not None
        span = 2.0 if np.iscomplexobj(values) else 1.0
        step = span / 2**self.keys.converter_bits
        return np.asarray(np.rint(values / step) * step)


EFFECTS = {"quantisation": Quantisation}
