"""PBnB inside other frameworks. Import `.optuna`, `.skopt` or `.nevergrad`: each needs only its own."""
