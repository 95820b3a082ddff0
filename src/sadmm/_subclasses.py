"""What the library knows of its own formulas is not true of a subclass that changes them."""


def forget_if_changed(cls: type, base: type, formulas: set[str], knowledge: set[str]) -> None:
    """If a user's ``cls`` overrides any of ``formulas``, give it the ``knowledge`` of ``base``."""
    own = vars(cls).keys()
    if not cls.__module__.startswith("sadmm.") and own & formulas:
        for name in knowledge - own:
            setattr(cls, name, vars(base)[name])
