#!/bin/bash
# Builds hkc for aarch64, and runs its JIT and cross-built samplers under qemu.
# Usage: .ci/checks/aarch64.sh [GROUP…], where the groups are those of ../shared/check (default: core).
source .ci/common.sh
[ "$(uname -m)" = x86_64 ] || exit 0
need qemu-user
target=aarch64-unknown-linux-gnu
work=$root/target/aarch64
(cd "$root" && bash .ci/checks/aarch64-build.sh)

emulate="qemu-aarch64 -L /usr/aarch64-linux-gnu"
cat >jit <<END
#!/bin/sh
exec $emulate "$work/$target/debug/hkc" "\$@"
END
# As `hkc MODEL -o SAMPLER`, but the sampler is a script that emulates the cross-built one.
cat >cross <<END
#!/bin/sh
"$hkc" "\$1" -o "\$3.aarch64" --target $target --runtime "$work/libhkc.a" || exit
printf '#!/bin/sh\nexec $emulate "%s.aarch64" "\$@"\n' "\$3" >"\$3" && chmod +x "\$3"
END
chmod +x jit cross

flags=("${observed[@]}" --method importance -n 20000)
"$hkc" run schools.hk "${flags[@]}" >expected
HKC_KERNELS=neon ./jit run schools.hk "${flags[@]}" | diff expected -
./cross schools.hk -o "$scratch/sampler"
./sampler "${flags[@]}" | diff expected -
./sampler "${observed[@]}" --method nuts -n 400 >nuts
grep -q NUTS nuts

check=$root/../shared/check
if [ -x "$check" ]; then
    "$check" --hkc jit --timeout 600 "${@:-core}"
    "$check" --hkc cross --aot --timeout 600 "${@:-core}"
fi
