#!/bin/bash
# Builds hkc for aarch64, and runs its JIT and cross-built samplers under qemu.
# Usage: .ci/slow/aarch64.sh [GROUP…], where the groups are those of ../shared/check (default: core).
source .ci/common.sh
[ "$(uname -m)" = x86_64 ] || exit 0
need qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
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
CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
    cargo build -q --manifest-path "$root/Cargo.toml" --target $target --target-dir "$work"
unset RUSTC LD_LIBRARY_PATH

emulate="qemu-aarch64 -L /usr/aarch64-linux-gnu"
cat >jit <<END
#!/bin/sh
exec $emulate "$work/$target/debug/hkc" "\$@"
END
# As \`hkc MODEL -o SAMPLER\`, but the sampler is a script that emulates the cross-built one.
cat >cross <<END
#!/bin/sh
"$hkc" "\$1" -o "\$3.aarch64" --target $target --runtime "$scratch/libhkc.a" || exit
printf '#!/bin/sh\nexec $emulate "%s.aarch64" "\$@"\n' "\$3" >"\$3" && chmod +x "\$3"
END
chmod +x jit cross
./jit runtime -o libhkc.a

flags=("${observed[@]}" --method importance -n 20000)
"$hkc" run schools.hk "${flags[@]}" >expected
./jit run schools.hk "${flags[@]}" | diff expected -
./cross schools.hk -o "$scratch/sampler"
./sampler "${flags[@]}" | diff expected -
./sampler "${observed[@]}" --method nuts -n 400 | grep -q NUTS

check=${CHECK:-$root/../shared/check}
if [ -x "$check" ]; then
    "$check" --hkc jit --timeout 600 "${@:-core}"
    "$check" --hkc cross --aot --timeout 600 "${@:-core}"
fi
