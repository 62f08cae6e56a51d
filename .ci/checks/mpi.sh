#!/bin/bash
# Two ranks under Open MPI give the summary of one run.
source .ci/common.sh
need openmpi-bin

"$hkc" schools.hk -o sampler
run=(./sampler "${observed[@]}" --method importance -n 2e6)
# The ranks never communicate, so the launcher stays on this machine's loopback interface.
mpirun --allow-run-as-root --oversubscribe --mca plm isolated --mca oob_tcp_if_include lo -n 2 \
    "${run[@]}" --shard auto --part 'rank{}.part'
diff <("$hkc" merge rank0.part rank1.part --json | grep -v '"compile"\|"sample"') \
    <("${run[@]}" --json | grep -v '"compile"\|"sample"')
"$hkc" merge rank0.part rank1.part | grep -q '2,000,000 samples'
