#!/usr/bin/env bash
# Repeats the tests that run kernels under each narrower instruction set that this CPU has. A plain
# `cargo test` has tried the widest.
set -euo pipefail
has() { grep -qw "$1" /proc/cpuinfo; }
sets=()
if has avx512f && has avx512dq; then sets+=(avx512); fi
if has avx2 && has fma; then sets+=(avx2); fi
if [ "$(uname -m)" = aarch64 ]; then sets+=(neon); fi
sets+=(portable)

# `--workspace` keeps the features, and so the builds, of the first run.
for set in "${sets[@]:1}"; do
  echo "HKC_KERNELS=$set"
  HKC_KERNELS=$set cargo test --workspace --locked --lib \
    --test compiler --test sampler --test generated --test runtime --test summaries
done
