#!/bin/bash
# The C test under valgrind and as C++, each kind of library, and the Rust example.
source .ci/common.sh
need valgrind g++

cp "$root"/tests/sampler/c/* .
for model in normal shapes; do
    for output in $model.o lib$model.a lib$model.so; do
        "$hkc" $model.hk --no-simplify -o $output 2>/dev/null
    done
done
"$hkc" runtime -o libhkc.a
strict=(-Wall -Wextra -pedantic -Werror -I.)
cc -std=c99 -g "${strict[@]}" test.c libnormal.a libshapes.a -lpthread -ldl -lm -o static
valgrind -q --error-exitcode=1 --leak-check=full ./static
cc -std=c99 "${strict[@]}" test.c -L. -lnormal -lshapes -lpthread -lm -o shared
LD_LIBRARY_PATH=. ./shared
c++ -std=c++11 "${strict[@]}" -x c++ test.c -x none normal.o shapes.o libhkc.a -lpthread -ldl -lm -o objects
./objects

cd "$root"
cp Cargo.lock examples/embed-rust
cargo run -q --manifest-path examples/embed-rust/Cargo.toml --target-dir target \
    --config profile.dev.package.hkc-runtime.opt-level=0 >"$scratch/rust.txt"
diff "$scratch/rust.txt" - <<END
the mean effect of coaching is 4.4
if the meter has drifted, it is by 3.0
END
if grep -q cranelift_codegen target/debug/embed-rust; then
    echo "the Rust example holds the compiler" >&2
    exit 1
fi
