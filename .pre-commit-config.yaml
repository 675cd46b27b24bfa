# Quick checks before each commit: `pip install pre-commit && pre-commit install`. They use the tools of
# the active environment, which `pip install -e ".[test,lint]"` provides. `.ci/run` runs these and the tests.
repos:
  - repo: local
    hooks:
      - {id: ruff-check, name: ruff check, entry: ruff check --force-exclude, language: system, types: [python]}
      - {id: ruff-format, name: ruff format, entry: ruff format --force-exclude, language: system, types: [python]}
      - {id: mypy, name: mypy, entry: mypy, language: system, types: [python], pass_filenames: false}
      - {id: layers, name: import layers, entry: lint-imports, language: system, types: [python], pass_filenames: false}
