//! Summaries of kernels written by hand, whose results and weights are known exactly.

use std::sync::Arc;

use hkc_runtime::abi::Context;
use hkc_runtime::interface::{
    Constructor, DataType, Kernel, Layout, Model, Role, Signature, Variant,
};
use hkc_sampler::{Data, Error, Method, Options, Sampler, Summary, summarize};

/// A model whose lanes take their weight and result from a short list, round and round.
struct Cycle {
    result: DataType,
    run: unsafe extern "C" fn(*mut Context) -> u64,
}

macro_rules! cycle {
    ($result:expr, $($weight:expr => $words:expr),+) => {{
        unsafe extern "C" fn run(context: *mut Context) -> u64 {
            // SAFETY: the runtime passes a context that follows the ABI.
            unsafe { emit(context, &[$(($weight, &$words)),+]) }
        }
        Cycle { result: $result, run }
    }};
}

unsafe fn emit(context: *mut Context, samples: &[(f64, &[u64])]) -> u64 {
    type EmitWord = unsafe extern "C" fn(*mut Context, u64, u64) -> u64;
    // SAFETY: the routine has this signature, and there is a log weight for each lane.
    unsafe {
        let emit_word: EmitWord = std::mem::transmute((*context).routines.emit_word);
        for (lane, (weight, words)) in (0..(*context).lanes).zip(samples.iter().cycle()) {
            (*context).log_weights.add(lane as usize).write(weight.ln());
            words.iter().for_each(|&word| _ = emit_word(context, lane, word));
        }
    }
    0
}

// SAFETY: each kernel above writes a weight for every lane, and words of the stated type.
unsafe impl Model for Cycle {
    fn name(&self) -> &str {
        "cycle.hk"
    }

    fn source(&self) -> &str {
        ""
    }

    fn signature(&self, _: Variant) -> Result<Arc<Signature>, String> {
        let (inputs, names, text) = (Vec::new(), vec!["a".into(), "b".into()], String::new());
        let result = self.result.clone();
        Ok(Arc::new(Signature { inputs, observation: None, result, names, is_measure: true, text }))
    }

    fn kernel(&self, _: Variant, _: Role) -> Result<Kernel, String> {
        extern "C" fn setup(_: *mut Context) -> u64 {
            0
        }
        let layout = Arc::new(Layout { ragged: true, ..Layout::default() });
        Ok(Kernel { setup, run: self.run, layout, owner: None })
    }

    fn compile_seconds(&self) -> f64 {
        0.0
    }
}

fn summary(model: &Cycle) -> Result<Summary, Error> {
    summarize(model, &Data::new(), &Options::new().method(Method::Importance).samples(4096).seed(1))
}

/// Each quantity's name, mean and presence.
fn means(model: &Cycle) -> Vec<String> {
    let quantities = summary(model).unwrap().quantities;
    let presence =
        |presence: Option<f64>| presence.map_or(String::new(), |p| format!(" in {p:.2}"));
    quantities.iter().map(|q| format!("{} {:.2}{}", q.name, q.mean, presence(q.presence))).collect()
}

fn pair(first: DataType, second: DataType) -> DataType {
    DataType::Pair(Box::new(first), Box::new(second))
}

#[test]
fn a_field_is_summarised_where_its_constructor_is_active() {
    let constructor = |name: &str, field| Constructor { name: name.into(), fields: vec![field] };
    let constructors =
        vec![constructor("left", DataType::Int), constructor("right", DataType::Unit)];
    let either = DataType::Sum { name: "either(int, unit)".into(), constructors };
    let model = cycle!(either, 1.0 => [0, -4i64 as u64], 3.0 => [1, 999]);
    assert_eq!(means(&model), ["a is left 0.25", "a.left -4.00 in 0.25", "a is right 0.75"]);
}

#[test]
fn only_an_array_that_varies_shows_its_size() {
    let array = || DataType::Array(Box::new(DataType::Nat));
    let model = cycle!(pair(array(), array()), 1.0 => [1, 7, 1, 2], 1.0 => [1, 9, 2, 4, 5]);
    assert_eq!(means(&model), ["a[0] 8.00", "size(b) 1.50", "b[0] 3.00", "b[1] 5.00 in 0.50"]);
}

#[test]
fn the_table_shows_probabilities() {
    let model = cycle!(pair(DataType::Bool, DataType::Nat), 1.0 => [1, 2], 3.0 => [0, 4]);
    insta::assert_snapshot!(summary(&model).unwrap());
}

#[test]
fn nan_never_reaches_a_summary() {
    let weightless = cycle!(DataType::Real, 1.0 => [1f64.to_bits()], 0.0 => [f64::NAN.to_bits()]);
    assert_eq!(means(&weightless), ["a 1.00"]);
    let undefined = cycle!(DataType::Real, 1.0 => [0], 1.0 => [f64::NAN.to_bits()]);
    assert!(summary(&undefined).unwrap_err().to_string().contains("`a` is not a number"));
    let infinite =
        summary(&cycle!(DataType::Real, 9.0 => [0], 1.0 => [f64::INFINITY.to_bits()])).unwrap();
    assert_eq!((infinite["a"].mean, infinite["a"].q50), (f64::INFINITY, 0.0));
    assert!(infinite.warnings[0].contains("infinite") && !infinite.to_string().contains("NaN"));
    assert!(summary(&cycle!(DataType::Real, 0.0 => [0])).unwrap_err().to_string().contains("zero"));
}

#[test]
fn draws_keep_their_weights_and_order() {
    let model = Arc::new(cycle!(pair(DataType::Bool, DataType::Nat), 1.0 => [1, 2], 0.0 => [0, 4]));
    let draws = Sampler::<(bool, u64)>::new(model, &Data::new()).unwrap().draws(301).unwrap();
    assert_eq!((draws[300].value, draws[300].log_weight), (Some((true, 2)), 0.0));
    assert_eq!((draws[299].value, draws[299].log_weight), (None, f64::NEG_INFINITY));
}
