"""Every kind of term, as found in `terms/`."""

from photonctl.calibration.model import terms
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.term import Arrays, Term
from photonctl.core.discovery import gather
from photonctl.core.errors import InputError

TERMS: dict[str, type[Term]] = gather(terms, "TERMS")
BASIC = [kind for kind in TERMS.values() if not kind.optional]
OPTIONAL = [kind for kind in TERMS.values() if kind.optional]


def stored_optional_terms(design: Design, arrays: Arrays) -> tuple[Term, ...]:
    names = {key.partition(".")[0] for key in arrays if "." in key and "/" not in key}
    if unknown := sorted(names - TERMS.keys()):
        raise InputError(
            f"the model has a term '{unknown[0]}' that this version of photonctl does not know: upgrade it"
        )
    return tuple(kind.from_arrays(design, arrays) for kind in OPTIONAL if kind.name in names)


def stored_terms(design: Design, arrays: Arrays) -> tuple[Term, ...]:
    return (*(kind.from_arrays(design, arrays) for kind in BASIC), *stored_optional_terms(design, arrays))
