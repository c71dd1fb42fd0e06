"""Sleep-EEG research on whole cohorts: detect once, store every event, answer in SQL.

`__init__.pyi` lists the public names. Each is imported when first used, so that the command line
starts at once.
"""

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _public(name)
