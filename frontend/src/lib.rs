//! Internal to hkc: from model text to a residual let-normal program.

pub mod algebra;
pub mod analysis;
pub mod check;
pub mod core;
pub mod evaluate;
pub mod explain;
pub mod ir;
pub mod passes;
pub mod print;
pub mod source;
pub mod syntax;
pub mod tables;
pub mod types;

/// Runs work that recurses as deeply as a model nests or unfolds. Pages that are not touched cost
/// nothing.
pub fn with_deep_stack<T>(work: impl FnOnce() -> T) -> T {
    // Under `ulimit -v`, the stack takes at most a third of the address space that is left.
    static BYTES: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
        let fits = |bytes: &usize| {
            let mut probe = Vec::<u8>::new();
            std::hint::black_box(&mut probe).try_reserve_exact(3 * bytes).is_ok()
        };
        [512 << 20, 256 << 20, 128 << 20, 64 << 20, 32 << 20]
            .into_iter()
            .find(fits)
            .unwrap_or(16 << 20)
    });
    stacker::maybe_grow(*BYTES / 4 * 3, *BYTES, work)
}
