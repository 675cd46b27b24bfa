def check() -> None:
    raise NotImplementedError


def show_dry_run() -> None:
    raise NotImplementedError
