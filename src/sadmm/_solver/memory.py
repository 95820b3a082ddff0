"""What a part remembers, taken out of it and put back.

A part lists it in ``__memory__``, which maps the names in a checkpoint to its own attributes. So an
attribute can be renamed without any file noticing. A part of a user's may remember anything: its
other attributes go under their own names.
"""

from typing import Any

Memory = dict[str, Any]

_OTHERS = "attributes"


def memory_of(part: object) -> Memory:
    names = _names(part)
    memory = {name: _taken(getattr(part, attribute)) for name, attribute in names.items()}
    if _is_users(part):
        others = getattr(part, "__dict__", {}).items()
        memory[_OTHERS] = {key: _taken(value) for key, value in others if key not in names.values()}
    return memory


def recall(part: object, memory: Memory) -> None:
    """What ``memory`` lacks stays as it is. What the part has no place for is passed over."""
    values = {attribute: memory[name] for name, attribute in _names(part).items() if name in memory}
    if _is_users(part):
        values = memory.get(_OTHERS, {}) | values
    for attribute, value in values.items():
        if is_part(inner := getattr(part, attribute, None)):
            recall(inner, value)
        else:
            object.__setattr__(part, attribute, value)


def fits(part: object, memory: Any) -> bool:
    """Whether ``memory`` has just the names that this part and those inside it remember."""
    names = _names(part)
    if not isinstance(memory, dict) or memory.keys() - {_OTHERS} != names.keys():
        return False
    inner = {name: getattr(part, attribute) for name, attribute in names.items()}
    return all(fits(value, memory[name]) for name, value in inner.items() if is_part(value))


def is_part(value: object) -> bool:
    return hasattr(type(value), "__memory__")


def _taken(value: Any) -> Any:
    return memory_of(value) if is_part(value) else value


def _names(part: object) -> dict[str, str]:
    return getattr(part, "__memory__", {})


def _is_users(part: object) -> bool:
    return not type(part).__module__.startswith("sadmm.")
