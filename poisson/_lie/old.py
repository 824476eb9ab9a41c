# OLD
from typing import Any


class Old:
    def __getattr__(self, name: str) -> Any:
        if name[0] != "_" or name[1] == "_" or name == "_inner":
            raise AttributeError(name)
        return getattr(self._inner, name[1:])
