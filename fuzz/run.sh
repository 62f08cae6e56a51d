#!/bin/bash
# Usage: fuzz/run.sh model|value|data [SECONDS]. It needs `cargo install cargo-fuzz`.
set -euo pipefail
cd "$(dirname "$0")"
corpus=corpus/$1
mkdir -p "$corpus"
case $1 in
model) find ../examples ../tests -name '*.hk' -size -3 -exec cp {} "$corpus" \; 2>/dev/null || true ;;
value) echo '(-6, [0.5, 1/3, inf], left((true, ())), y)' >"$corpus/seed" ;;
data)
    printf 'Htitle\n\n"x";Y\n1,5;Ann\nNA;"B""ob"\r\n' >"$corpus/table"
    printf 'k{"x": [[1.5, "Inf"], []], "y": [null, 2, {"just": [1]}], "z": NaN}' >"$corpus/json"
    ;;
esac
# The code under test is safe Rust, so a sanitiser would only slow it. The deepest model that the
# parser allows needs a deep stack, which hkc gives it.
ulimit -s 262144
cargo fuzz run --sanitizer none --debug-assertions "$1" -- \
    -max_total_time="${2:-600}" -max_len=2048 -timeout=20
