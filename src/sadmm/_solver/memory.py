"""The state of a run, taken out of its parts and put back."""

from typing import Any


class Stateful:
    """A part that changes as a run goes on."""

    #: The attributes that change. They are part of the checkpoint format. None means all.
    _state: tuple[str, ...] | None = None

    def _capture(self) -> dict[str, Any]:
        own = vars(self)
        values = {
            name: own[name] for name in (own if self._state is None else self._state) if name in own
        }
        return {name: v._capture() if isinstance(v, Stateful) else v for name, v in values.items()}

    def _restore(self, saved: dict[str, Any]) -> None:
        for name, value in saved.items():
            if isinstance(part := getattr(self, name, None), Stateful):
                part._restore(value)
            else:
                setattr(self, name, value)
