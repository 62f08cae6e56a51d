#!/bin/bash
# Installing from a path, from git and from the packaged crates each gives an hkc that runs models
# and builds samplers once its source is gone. The dev profile keeps this to a few minutes.
source .ci/common.sh
# The dependencies that the tests have built are used again.
export CARGO_TARGET_DIR=$root/target
archive=$(ls -dt "$root"/target/debug/build/hkc-*/out/archive/target 2>/dev/null | head -1) || true
export HKC_ARCHIVE_DIR=$scratch/archive
[ -z "$archive" ] || cp -a "$archive" "$HKC_ARCHIVE_DIR"

git clone -q "$root" checkout
install() { cargo install -q --debug --root "$scratch/$1" "${@:2}"; }
install path --locked --path checkout
install git --locked --git "file://$scratch/checkout" hkc

(cd checkout && cargo package -q --workspace --no-verify)
mkdir crates
patches=()
for crate in "$CARGO_TARGET_DIR"/package/*.crate; do
    tar -xmzf "$crate" -C crates
    name=$(basename "$crate" .crate)
    [ "${name%-*}" = hkc ] || patches+=(--config "patch.crates-io.${name%-*}.path='$scratch/crates/$name'")
done
install packaged --path crates/hkc-[0-9]* "${patches[@]}"

rm -rf checkout crates "$HKC_ARCHIVE_DIR"
for way in path git packaged; do
    PATH=/usr/bin:/bin $way/bin/hkc schools.hk -o $way/sampler
    $way/bin/hkc run schools.hk "${observed[@]}" --method importance >expected
    grep -q '^mu  *4\.[345]' expected
    $way/sampler "${observed[@]}" --method importance | diff expected -
done
