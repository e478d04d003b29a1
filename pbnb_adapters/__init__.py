"""PBnB inside other frameworks. Import `.optuna`, `.skopt` or `.nevergrad`: each needs only its own."""

import pbnb_core  # noqa: F401 - first, since it supplies the modules that old pickles name
