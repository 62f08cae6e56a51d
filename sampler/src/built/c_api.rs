//! The functions behind a model's C header, which documents them.
//!
//! # Safety
//!
//! For every function here, the descriptor is as [`Built::load`] asks, and each other pointer is
//! null or valid as the header says.

use std::ffi::{CString, c_char, c_int};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, Once};
use std::{ptr, slice};

use hkc_runtime::interface::{DataType, Variant};

use super::c_values::{self, Arrays, c_words};
use super::{Built, Descriptor};
use crate::data::Bound;
use crate::program::Program;
use crate::text::quote;
use crate::{Error, Method, Options, Sampler, Summary};

/// The version of the C interface. It changes only if a program would have to be recompiled.
pub const ABI_VERSION: u32 = 1;

/// Each C function's name after its prefix, and its number of arguments. `PREFIX_NAME(…)` calls
/// `hkc_NAME(descriptor, …)`.
pub const ENTRY_POINTS: [(&str, usize); 11] = [
    ("abi_version", 0),
    ("create", 5),
    ("free", 1),
    ("draw", 5),
    ("draw_posterior", 5),
    ("summarize", 4),
    ("free_summary", 1),
    ("dimension", 3),
    ("log_density", 6),
    ("result_at", 5),
    ("posterior_at", 5),
];

const OK: c_int = 0;
const FAULT: c_int = 1;
const MISUSE: c_int = 2;
const INTERNAL: c_int = 3;
const METHODS: [Method; 4] = [Method::Auto, Method::Importance, Method::Smc, Method::Nuts];

#[repr(C)]
struct CError {
    code: c_int,
    message: [u8; 1020],
}

#[repr(C)]
#[derive(Default)]
struct COptions {
    method: i64,
    samples: u64,
    threads: u64,
}

#[repr(C)]
struct CQuantity {
    name: *const c_char,
    /// The mean, sd, mcse, q5, q50, q95, r_hat, ess and presence.
    estimates: [f64; 9],
}

/// C sees the members up to `json`. The rest own what those point to.
#[repr(C)]
struct CSummary {
    method: i64,
    seed: u64,
    samples: u64,
    /// The ess, pareto_k, log_evidence and log_evidence_se.
    estimates: [f64; 4],
    quantities: *const CQuantity,
    quantity_count: usize,
    warnings: *const *const c_char,
    warning_count: usize,
    json: *const c_char,
    owned: (Vec<CQuantity>, Vec<*const c_char>, Vec<CString>),
}

struct Handle {
    /// Tells this model's handles from another's.
    descriptor: *const Descriptor,
    state: Mutex<(Sampler, Arrays)>,
}

/// Runs the body of a C function, and turns its error or panic into a code and a message.
unsafe fn guarded(error: *mut CError, body: impl FnOnce() -> Result<(), Error>) -> c_int {
    // The archive has its own copy of Rust's runtime, so this hook is not the calling program's.
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| std::panic::set_hook(Box::new(|_| {})));
    let (code, message) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => (OK, String::new()),
        Ok(Err(error)) => {
            (if error.exit_status() == 2 { MISUSE } else { FAULT }, error.to_string())
        }
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
            (INTERNAL, format!("a bug in hkc: {text}"))
        }
    };
    if !error.is_null() {
        let mut report = CError { code, message: [0; 1020] };
        let length = message.floor_char_boundary(report.message.len() - 1);
        report.message[..length].copy_from_slice(&message.as_bytes()[..length]);
        // SAFETY: it is not null, and so it is the caller's error struct.
        unsafe { error.write(report) };
    }
    code
}

fn needed<T>(pointer: *const T, name: &str) -> Result<(), Error> {
    if pointer.is_null() { Err(Error::usage(format!("`{name}` is null"))) } else { Ok(()) }
}

unsafe fn lock<'a>(
    descriptor: *const Descriptor,
    handle: *const Handle,
) -> Result<MutexGuard<'a, (Sampler, Arrays)>, Error> {
    needed(handle, "sampler")?;
    // SAFETY: a handle that is not null came from `hkc_create` and has not been freed.
    let handle = unsafe { &*handle };
    if handle.descriptor != descriptor {
        return Err(Error::usage("the sampler belongs to another model"));
    }
    handle.state.lock().map_err(|_| Error::usage("the sampler is unusable after an internal error"))
}

/// The caller's buffer of `count` items of `each` words.
unsafe fn buffer<'a, T>(
    start: *mut T,
    (count, each): (usize, usize),
    name: &str,
) -> Result<&'a mut [MaybeUninit<T>], Error> {
    match count.checked_mul(each).filter(|&length| length <= 1 << 48) {
        None => Err(Error::usage(format!("`{name}` cannot have {count} elements"))),
        Some(0) => Ok(&mut []),
        Some(length) => needed(start, name).map(|()| {
            // SAFETY: it is not null, and the caller says that it is this long.
            unsafe { slice::from_raw_parts_mut(start.cast(), length) }
        }),
    }
}

/// The caller's position, which is not touched unless its size is right.
unsafe fn position<'a>(
    sampler: &mut Sampler,
    start: *const f64,
    size: usize,
) -> Result<&'a [f64], Error> {
    match sampler.dimension()? {
        dimension if dimension != size => Err(Error::usage(format!(
            "the position has {size} coordinates, but the model has {dimension}"
        ))),
        0 => Ok(&[]),
        // SAFETY: it is not null, and the caller says that it is this long.
        _ => needed(start, "position").map(|()| unsafe { slice::from_raw_parts(start, size) }),
    }
}

fn check_variant(sampler: &Sampler, wanted: Variant, calls: [&str; 2]) -> Result<(), Error> {
    let (has, call) = match sampler.program.variant {
        variant if variant == wanted => return Ok(()),
        Variant::Joint => ("no observation", calls[0]),
        Variant::Conditioned => ("an observation", calls[1]),
    };
    Err(Error::usage(format!("the sampler has {has}, so the function to call ends in `{call}`")))
}

#[unsafe(no_mangle)]
extern "C" fn hkc_abi_version(_: *const Descriptor) -> u32 {
    ABI_VERSION
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_create(
    descriptor: *const Descriptor,
    inputs: *const u64,
    observation: *const u64,
    seed: u64,
    created: *mut *mut Handle,
    error: *mut CError,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        guarded(error, || {
            needed(created, "sampler")?;
            created.write(ptr::null_mut());
            let built = Built::load(descriptor)?;
            let (model, program) = (built.model.clone(), bind(built, inputs, observation)?);
            let sampler = Sampler::of_program(model, program).seed(seed);
            let state = Mutex::new((sampler, Arrays::default()));
            created.write(Box::into_raw(Box::new(Handle { descriptor, state })));
            Ok(())
        })
    }
}

unsafe fn bind(
    built: Built,
    mut inputs: *const u64,
    observed: *const u64,
) -> Result<Program, Error> {
    let Built { model, mut fixed, .. } = built;
    let variant = match (&fixed.observation, observed.is_null()) {
        (None, true) => Variant::Joint,
        (Some(_), false) => return Err(Error::usage("the observation is fixed, so pass null")),
        _ => Variant::Conditioned,
    };
    let signature = model.signature(variant)?;
    let read = |data_type: &DataType, from, what: &str| {
        let mut words = Vec::new();
        // SAFETY: `from` is in the caller's struct, where the header puts a value of this type.
        let outcome = unsafe { c_values::read(data_type, from, &mut words) };
        outcome
            .map(|()| words)
            .map_err(|why| Error::usage(format!("wrong value for {what}: {why}")))
    };
    let mut values = Vec::new();
    for input in &signature.inputs {
        values.push(Some(match fixed.inputs.remove(&input.name) {
            Some(words) => words,
            None => {
                needed(inputs, "inputs")?;
                let from = inputs;
                inputs = inputs.wrapping_add(c_words(&input.data_type));
                read(&input.data_type, from, &format!("the input {}", quote(&input.name)))?
            }
        }));
    }
    if let Some(data_type) = &signature.observation {
        let given = || read(data_type, observed, "the observation");
        values.push(Some(fixed.observation.map_or_else(given, Ok)?));
    }
    Ok(Program::new(variant, signature, Bound { values, remarks: fixed.remarks }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_free(_: *const Descriptor, handle: *mut Handle) {
    if !handle.is_null() {
        // SAFETY: it came from `hkc_create`, and the caller gives it up.
        drop(unsafe { Box::from_raw(handle) });
    }
}

/// Defines the pair of functions that differ only in the type of their result.
macro_rules! for_each_variant {
    ($body:ident($($argument:ident: $type:ty),*) as $joint:ident, $conditioned:ident) => {
        for_each_variant!($body($($argument: $type),*) as $joint: Joint);
        for_each_variant!($body($($argument: $type),*) as $conditioned: Conditioned);
    };
    ($body:ident($($argument:ident: $type:ty),*) as $name:ident: $variant:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            descriptor: *const Descriptor,
            handle: *const Handle,
            $($argument: $type,)*
            error: *mut CError,
        ) -> c_int {
            // SAFETY: see the module's comment.
            unsafe {
                guarded(error, || {
                    let (sampler, arrays) = &mut *lock(descriptor, handle)?;
                    $body(sampler, arrays, Variant::$variant, $($argument),*)
                })
            }
        }
    };
}
for_each_variant! {
    draw(count: usize, results: *mut u64, log_weights: *mut f64) as hkc_draw, hkc_draw_posterior
}
for_each_variant! {
    result_at(start: *const f64, size: usize, result: *mut u64) as hkc_result_at, hkc_posterior_at
}

unsafe fn draw(
    sampler: &mut Sampler,
    arrays: &mut Arrays,
    variant: Variant,
    count: usize,
    results: *mut u64,
    log_weights: *mut f64,
) -> Result<(), Error> {
    check_variant(sampler, variant, ["draw", "draw_posterior"])?;
    let signature = sampler.program.signature.clone();
    let data_type = &signature.result;
    // C has no empty struct, so the header gives one a spare member.
    let (each, is_flat) =
        (c_words(data_type).max(1), c_values::is_flat(data_type) && c_words(data_type) > 0);
    // SAFETY: the header asks for `count` of each.
    let (results, log_weights) = unsafe {
        (
            buffer(results, (count, each), "results")?,
            buffer(log_weights, (count, 1), "log_weights")?,
        )
    };
    arrays.clear();
    let (cursor, mut done) = (sampler.cursor()?, 0);
    while done < count {
        let (block, lanes) = cursor.take(count - done)?;
        let weights = &block.log_weights()[lanes.clone()];
        let results = &mut results[done * each..][..lanes.len() * each];
        log_weights[done..][..lanes.len()].write_copy_of_slice(weights);
        done += lanes.len();
        if is_flat && block.rows() == each {
            for row in 0..each {
                let words = block.row(row)[lanes.clone()].iter().zip(weights);
                for (result, (&word, &weight)) in results.chunks_exact_mut(each).zip(words) {
                    result[row].write(if weight > f64::NEG_INFINITY { word } else { 0 });
                }
            }
            continue;
        }
        for (result, lane) in results.chunks_exact_mut(each).zip(lanes) {
            result.fill(MaybeUninit::new(0));
            if block.log_weights()[lane] > f64::NEG_INFINITY {
                arrays.write(data_type, block.column(lane), result);
            }
        }
    }
    Ok(())
}

unsafe fn result_at(
    sampler: &mut Sampler,
    arrays: &mut Arrays,
    variant: Variant,
    start: *const f64,
    size: usize,
    result: *mut u64,
) -> Result<(), Error> {
    check_variant(sampler, variant, ["result_at", "posterior_at"])?;
    let each = c_words(&sampler.program.signature.result);
    // SAFETY: the header asks for `size` coordinates and one result.
    let (position, result) =
        unsafe { (position(sampler, start, size)?, buffer(result, (1, each), "result")?) };
    let words = sampler.words_at(position)?;
    arrays.clear();
    arrays.write(&sampler.program.signature.result, words.into_iter(), result);
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_summarize(
    descriptor: *const Descriptor,
    handle: *const Handle,
    options: *const COptions,
    summary: *mut *mut CSummary,
    error: *mut CError,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        guarded(error, || {
            needed(summary, "summary")?;
            summary.write(ptr::null_mut());
            let defaults = COptions::default();
            let options = options.as_ref().unwrap_or(&defaults).checked()?;
            let sampler = &mut lock(descriptor, handle)?.0;
            let found = on_own_thread(move || sampler.summarize(&options))?;
            summary.write(Box::into_raw(Box::new(CSummary::new(&found))));
            Ok(())
        })
    }
}

/// Methods start scoped threads, for which Rust gives the starting thread a record that C's main
/// thread never frees. A thread of our own leaves nothing behind, and has a stack of known size.
fn on_own_thread<T: Send>(work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
    let builder = std::thread::Builder::new().stack_size(super::STACK_BYTES);
    // SAFETY: the thread is joined before anything that it borrows can end.
    let thread = unsafe { builder.spawn_unchecked(work) };
    let thread = thread.map_err(|_| Error::new("there is not enough memory to start a thread"))?;
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl COptions {
    fn checked(&self) -> Result<Options, Error> {
        let method = usize::try_from(self.method).ok().and_then(|index| METHODS.get(index));
        let method = method.ok_or(Error::usage(format!("{} is not a method", self.method)))?;
        Ok(Options::new().method(*method).samples(self.samples).threads(self.threads as usize))
    }
}

impl CSummary {
    fn new(summary: &Summary) -> CSummary {
        let mut strings = Vec::new();
        let mut string = |text: &str| {
            let owned = CString::new(text.replace('\0', " ")).unwrap_or_default();
            let address = owned.as_ptr();
            strings.push(owned);
            address
        };
        let or_nan = |estimate: Option<f64>| estimate.unwrap_or(f64::NAN);
        let quantities = Vec::from_iter(summary.quantities.iter().map(|q| {
            let (r_hat, ess, presence) =
                (or_nan(q.r_hat), or_nan(q.ess), q.presence.unwrap_or(1.0));
            let estimates = [q.mean, q.sd, q.mcse, q.q5, q.q50, q.q95, r_hat, ess, presence];
            CQuantity { name: string(&q.name), estimates }
        }));
        let warnings = Vec::from_iter(summary.warnings.iter().map(|warning| string(warning)));
        let &Summary { method, seed, samples, ess, pareto_k, .. } = summary;
        CSummary {
            method: METHODS.iter().position(|&known| known == method).unwrap_or(0) as i64,
            seed,
            samples,
            estimates: [ess, pareto_k, summary.log_evidence, summary.log_evidence_se].map(or_nan),
            quantities: quantities.as_ptr(),
            quantity_count: quantities.len(),
            warnings: warnings.as_ptr(),
            warning_count: warnings.len(),
            json: string(&summary.to_json()),
            owned: (quantities, warnings, strings),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_free_summary(_: *const Descriptor, summary: *mut CSummary) {
    if !summary.is_null() {
        // SAFETY: it came from `hkc_summarize`, and the caller gives it up.
        drop(unsafe { Box::from_raw(summary) });
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_dimension(
    descriptor: *const Descriptor,
    handle: *const Handle,
    dimension: *mut usize,
    error: *mut CError,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        guarded(error, || {
            needed(dimension, "dimension")?;
            dimension.write(lock(descriptor, handle)?.0.dimension()?);
            Ok(())
        })
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hkc_log_density(
    descriptor: *const Descriptor,
    handle: *const Handle,
    start: *const f64,
    size: usize,
    log_density: *mut f64,
    gradient: *mut f64,
    error: *mut CError,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        guarded(error, || {
            needed(log_density, "log_density")?;
            let sampler = &mut lock(descriptor, handle)?.0;
            let position = position(sampler, start, size)?;
            // The caller may want no gradient, or may want it in place of the position.
            let mut slopes = vec![0.0; size];
            log_density.write(sampler.log_density(position, &mut slopes)?);
            if !gradient.is_null() {
                gradient.copy_from_nonoverlapping(slopes.as_ptr(), size);
            }
            Ok(())
        })
    }
}
