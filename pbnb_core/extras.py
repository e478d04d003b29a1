"""A helpful error where an optional dependency is missing."""

import importlib.util


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ModuleNotFoundError(
            f'this part of PBnB needs {module}. In a clone of the project, run: pip install ".[{extra}]"',
            name=module,
        )
