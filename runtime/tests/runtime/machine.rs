use std::hint::black_box;
use std::mem::transmute;
use std::sync::Arc;

use hkc_runtime::abi::{Address, Context, Fault};
use hkc_runtime::{Inputs, Machine};

use crate::kernels::{Tilt, kernel, tilted};

#[test]
fn a_block_depends_on_its_seed_and_index_alone() {
    let mut machine = Machine::new(&kernel(tilted, false), &Tilt::FLAT.inputs()).unwrap();
    let mut draws = |seed, block| machine.run(seed, block, 64).unwrap().row(0).to_vec();
    let first = draws(1, 7);
    assert_ne!(draws(1, 8), first);
    assert_ne!(draws(2, 7), first);
    assert_eq!(draws(1, 7), first);
}

/// Lane `k` returns the first `k` numbers.
unsafe extern "C" fn ragged(context: *mut Context) -> u64 {
    type Emit = unsafe extern "C" fn(*mut Context, u64, u64) -> u64;
    // SAFETY: this follows the ABI.
    unsafe {
        let emit = transmute::<Address, Emit>((*context).routines.emit_word);
        for lane in 0..(*context).lanes {
            (0..lane).for_each(|word| _ = emit(context, lane, word));
        }
    }
    0
}

#[test]
fn lanes_may_have_results_of_different_lengths() {
    let mut machine = Machine::new(&kernel(ragged, false), &Arc::new(Inputs::new())).unwrap();
    for lanes in [256, 8] {
        let block = machine.run(0, 0, lanes).unwrap();
        assert!((0..lanes).all(|lane| block.column(lane).eq(0..lane as u64)));
    }
}

/// Recurses until the stack's limit, and faults with the depth.
unsafe extern "C" fn endless(context: *mut Context) -> u64 {
    fn descend(limit: u64) -> u64 {
        let frame = black_box([0u8; 1000]);
        if (frame.as_ptr() as u64) < limit { 0 } else { black_box(descend(limit)) + 1 }
    }
    // SAFETY: this follows the ABI.
    let context = unsafe { &mut *context };
    context.fault =
        Fault { site: 0, values: [0.5f64.to_bits(), descend(context.stack_limit).min(100_000)] };
    1
}

#[test]
fn recursion_has_a_deep_stack_and_faults_name_their_place() {
    let mut machine = Machine::new(&kernel(endless, true), &Arc::new(Inputs::new())).unwrap();
    assert_eq!(machine.run(0, 0, 8).err().unwrap(), "0.5 is over 100000\nmodel.hk:3");
}
