def target() -> None:
    raise NotImplementedError


def fit_heater() -> None:
    raise NotImplementedError
