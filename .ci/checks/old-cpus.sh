#!/bin/bash
# Samplers and the JIT on CPUs without AVX-512 and without AVX2, and a message on one older still.
source .ci/common.sh
[ "$(uname -m)" = x86_64 ] || exit 0
need qemu-user

"$hkc" schools.hk -o sampler
flags=("${observed[@]}" --method importance -n 20000)
./sampler "${flags[@]}" >expected
for cpu in Haswell Nehalem; do
    # qemu warns of the features that it cannot emulate.
    qemu-x86_64 -cpu $cpu ./sampler "${flags[@]}" 2>/dev/null | diff expected -
    qemu-x86_64 -cpu $cpu "$hkc" run schools.hk "${flags[@]}" 2>/dev/null | diff expected -
    qemu-x86_64 -cpu $cpu ./sampler "${observed[@]}" --method nuts -n 400 2>/dev/null | grep -q NUTS
done

refuses() {
    local status=0
    qemu-x86_64 -cpu "$1" "$2" "${flags[@]}" 2>message || status=$?
    [ $status = 1 ] && grep -q "this CPU is older.*$3" message
}
refuses core2duo ./sampler sse4.2
if grep -q avx2 /proc/cpuinfo; then
    "$hkc" schools.hk --cpu native -o native
    refuses Nehalem ./native avx2
fi
