"""The exception tree. Each class carries the exit status that the command line gives for it."""


class PhotonctlError(Exception):
    """Base of every error that photonctl raises on purpose."""

    exit_status = 1


class InputError(PhotonctlError, ValueError):
    """A file, target or argument cannot be used. No hardware has moved because of it."""

    exit_status = 2


class LimitError(InputError):
    """A drive was refused because it breaks a heater limit or the power budget."""


class StoreError(PhotonctlError):
    """The store cannot be read or written."""

    exit_status = 2


class HardwareError(PhotonctlError):
    """The bench failed, or what it reads cannot be trusted."""

    exit_status = 3


class InstrumentError(HardwareError):
    """One exchange with one instrument failed."""

    def __init__(self, instrument: str, command: str, problem: str) -> None:
        super().__init__(instrument, command, problem)
        self.instrument = instrument
        self.command = command
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.instrument}: command {self.command!r}: {self.problem}"


class OpticsUnreachableError(InstrumentError):
    """The source or a detector did not answer before work began. The heaters are in no danger from that."""

    @classmethod
    def of(cls, failure: HardwareError) -> "OpticsUnreachableError":
        """`failure` is one instrument's, or names several and is caused by the first."""
        first = failure if isinstance(failure, InstrumentError) else failure.__cause__
        if not isinstance(first, InstrumentError):
            return cls("the optics", "connect", str(failure))
        return cls(first.instrument, first.command, first.problem + str(failure).removeprefix(str(first)))


class DrivesChangedError(HardwareError):
    """The DAC was reset or set by hand while its drives were relied on. Its limits have been set again."""


class NoLightError(HardwareError):
    """The receiver or the diagonal detectors see nothing above their noise."""


class SaturationError(HardwareError):
    """The receiver or a detector is past its range."""


class PoorFitError(PhotonctlError):
    """The fitted model does not predict settings that it has not seen, so it was not kept."""

    exit_status = 4


class NotDriftError(PoorFitError):
    """An update of the model was refused. The model and the chip are as they were."""


class CancelledError(PhotonctlError):
    """The run was asked to stop."""

    exit_status = 130
