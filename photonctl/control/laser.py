"""Lets the laser's wavelength pick the model."""

from photonctl.control.session import Session


def follow_laser(session: Session, will_read: bool, may_open: bool = True) -> None:
    """A verb that reads has a rack's laser set as the file says. Any other meets it as it is."""
    shelf = session.models.shelf
    if not shelf.has_choice:
        return
    wavelength_nm = shelf.stated_nm
    if wavelength_nm is None or not will_read:
        if may_open and session.bench.exists:
            session.bench.open()
        told = session.bench.read_conditions()
        if wavelength_nm is None or (told.wavelength_nm and told.laser_on is not False):
            wavelength_nm = told.wavelength_nm
    shelf.pick(wavelength_nm)
