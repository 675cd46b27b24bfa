def emulate() -> None:
    raise NotImplementedError
