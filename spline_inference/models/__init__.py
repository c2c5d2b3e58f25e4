"""The public models, one a file. A name in a file's `__all__` is public from then on."""

import importlib
import pkgutil

__all__: list[str] = []
for _file in pkgutil.iter_modules(__path__):
    _module = importlib.import_module(f".{_file.name}", __name__)
    for _name in getattr(_module, "__all__", ()):
        __all__.append(_name)
        globals()[_name] = getattr(_module, _name)
