#!/bin/bash
# Installing from a path, from git and from the packaged crates each gives an hkc that runs models
# and builds samplers once its source is gone. The dev profile keeps this to a few minutes.
source .ci/common.sh
# The dependencies that the tests have built are used again, and nothing is optimised.
export CARGO_TARGET_DIR=$scratch/target HKC_ARCHIVE_DIR=$scratch/archive
reuse() { mkdir -p "$2/debug" && [ ! -d "$1" ] || cp -a "$1"/debug/{.fingerprint,build,deps} "$2/debug"; }
reuse "$root/target" target
reuse "$root/target/archive" archive
mkdir .cargo
{
    cat "$root/.cargo/config.toml"
    printf '[profile.dev.package.%s]\nopt-level = 0\n' hkc-runtime hkc-sampler
} >.cargo/config.toml

clone=hkc-install-check-$$
git clone -q "$root" $clone
install() { cargo install -q --debug --config "$scratch/.cargo/config.toml" --root "$scratch/$1" "${@:2}"; }
install path --locked --path $clone
install git --locked --git "file://$scratch/$clone" hkc

(cd $clone && cargo package -q --workspace --no-verify)
mkdir crates
patches=()
for crate in "$CARGO_TARGET_DIR"/package/*.crate; do
    tar -xmzf "$crate" -C crates
    name=$(basename "$crate" .crate)
    [ "${name%-*}" = hkc ] || patches+=(--config "patch.crates-io.${name%-*}.path='$scratch/crates/$name'")
done
# The lock file names the other crates as a registry would hold them, and must follow the patches.
cargo update -q --workspace --manifest-path crates/hkc-[0-9]*/Cargo.toml "${patches[@]}"
install packaged --locked --path crates/hkc-[0-9]* "${patches[@]}"

# Cargo keeps its own clone of a repository.
rm -rf "${CARGO_HOME:-$HOME/.cargo}"/git/{db,checkouts}/"$clone"-*
rm -rf $clone crates target archive
for way in path git packaged; do
    PATH=/usr/bin:/bin $way/bin/hkc schools.hk -o $way/sampler
    $way/bin/hkc run schools.hk "${observed[@]}" --method importance >expected
    grep -q '^mu  *4\.[345]' expected
    $way/sampler "${observed[@]}" --method importance | diff expected -
done
