#!/usr/bin/env bash
# Lints and type-checks the Python scripts.
set -euo pipefail
venv=target/ci/lint
[ -x "$venv/bin/mypy" ] || { python3 -m venv "$venv" && "$venv/bin/pip" install --quiet ruff mypy; }
mapfile -t scripts < <(git ls-files '*.py')
"$venv/bin/ruff" check --no-cache "${scripts[@]}"
for script in "${scripts[@]}"; do
  case "$script" in tests/*) continue ;; esac
  "$venv/bin/mypy" --cache-dir "$venv/cache" --disallow-untyped-defs --ignore-missing-imports "$script"
done
