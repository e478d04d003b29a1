"""A helpful error where an optional dependency is missing."""

import importlib.util


def require(module: str, extra: str) -> None:
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None:  # without an origin it is only a folder of that name
        raise ModuleNotFoundError(
            f'this part of PBnB needs {module}. In a clone of the project, run: pip install ".[{extra}]"',
            name=module,
        )
