//! Between the reference evaluator's values and integrals, and the command line's flags and summaries.

use hkc_frontend::evaluate::Value;
use hkc_frontend::types::Type;
use serde_json::Value as Json;

use super::cubature::Estimate;
use crate::command::number;

/// A value as `--observe` takes it.
pub fn literal(ty: &Type, leaves: &[Value]) -> String {
    let joined = |parts: Vec<String>| parts.join(", ");
    match (ty, leaves) {
        (Type::Unit, _) => "()".into(),
        (Type::Pair(first, second), _) => {
            let (head, rest) = leaves.split_at(first.leaves().len());
            format!("({}, {})", literal(first, head), literal(second, rest))
        }
        (Type::Sum(sum), [tag, fields @ ..]) => {
            let tag = tag.as_f64() as usize;
            let constructor = &sum.constructors[tag];
            format!("{}({})", constructor.name, literal(&constructor.fields[0], &fields[tag..]))
        }
        (Type::Array(element), [array, ..]) => {
            let each = |value| literal(element, std::slice::from_ref(value));
            format!("[{}]", joined(array.elements().iter().map(each).collect()))
        }
        (_, [Value::Bool(truth), ..]) => truth.to_string(),
        (_, [Value::Whole(whole), ..]) => whole.to_string(),
        _ => format!("{:?}", leaves[0].as_f64()),
    }
}

/// The mass, and the integrals of the first and the last of the last `count` quantities.
pub fn integrals(summary: &Json, count: usize) -> [Estimate; 3] {
    let (mass, relative) =
        (number(&summary["log_evidence"]).exp(), number(&summary["log_evidence_se"]));
    let quantities = summary["quantities"].as_array().expect("a summary has quantities");
    let [first, last] = [count, 1].map(|back| {
        let quantity = &quantities[quantities.len() - back];
        let (mean, mcse) = (number(&quantity["mean"]), number(&quantity["mcse"]));
        Estimate { value: mass * mean, error: mass * mcse.hypot(mean * relative) }
    });
    [Estimate { value: mass, error: mass * relative }, first, last]
}
