#!/bin/bash
# Builds hkc and its runtime archive for aarch64, in target/aarch64.
source .ci/common.sh
[ "$(uname -m)" = x86_64 ] || exit 0
need gcc-aarch64-linux-gnu libc6-dev-arm64-cross
target=aarch64-unknown-linux-gnu
work=$root/target/aarch64

# Where rustup has no standard library for the target, Debian's compiler and libraries serve. They
# are unpacked into the build folder with package lists of their own, and nothing is installed.
if [ ! -d "$(rustc --print target-libdir --target $target)" ]; then
    if [ ! -d "$work/rust" ]; then
        mkdir -p lists/partial cache debs "$work"
        apt=(apt-get -qq -o APT::Architectures=amd64,arm64 -o APT::Sandbox::User="$(id -un)"
            -o Dir::State::Lists="$scratch/lists" -o Dir::Cache="$scratch/cache")
        "${apt[@]}" update
        needs() { apt-cache "${apt[@]:2}" depends "$1" | grep -o "Depends: $2.*" | cut -d' ' -f2; }
        std=$(needs libstd-rust-web-dev libstd-rust-web-)
        (cd debs && "${apt[@]}" download rustc-web {libstd-rust-web-dev,"$std"}{,:arm64} \
            "$(needs "$std" libllvm)" libz3-4)
        for deb in debs/*.deb; do dpkg -x "$deb" rust; done
        mv rust "$work/rust"
    fi
    export RUSTC=$work/rust/usr/bin/rustc
    export LD_LIBRARY_PATH=$work/rust/usr/lib/x86_64-linux-gnu:$work/rust/usr/lib
fi
cd "$root"
CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
    cargo build -q --locked --no-default-features --target $target --target-dir "$work" \
    --config profile.dev.package.hkc-sampler.opt-level=0

# The archive that build.rs makes, but of the crates that are here already, which halves the time.
crates=$work/$target/debug/deps
echo 'extern crate hkc_sampler;' |
    "${RUSTC:-rustc}" - --crate-type staticlib --target $target -o "$work/libhkc.a" \
        -L "$crates" -L "$work/debug/deps" \
        --extern hkc_sampler="$(ls -t "$crates"/libhkc_sampler-*.rlib | head -1)"
