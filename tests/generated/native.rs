//! Runs models as a user does, and reads the summary as integrals.

use std::process::Command;

use hkc_frontend::evaluate::Value;
use hkc_frontend::types::Type;
use serde_json::Value as Json;

use crate::cubature::Estimate;

const HKC: &str = env!("CARGO_BIN_EXE_hkc");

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

fn output(command: &mut Command) -> Result<String, String> {
    let output = command.output().map_err(|error| error.to_string())?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

fn summary(command: &mut Command, flags: &[String], samples: u32) -> Result<Json, String> {
    command.args(["--json", "--seed", "1", "--threads", "1", "--method", "importance"]);
    let text = output(command.args(flags).arg("-n").arg(samples.to_string()))?;
    serde_json::from_str(&text).map_err(|error| format!("{error} in {text}"))
}

pub fn jit(model: &str, flags: &[String], samples: u32) -> Result<Json, String> {
    summary(Command::new(HKC).args(["run", "-e", model]), flags, samples)
}

#[cfg(feature = "aot")]
pub fn built(
    model: &str,
    flags: &[String],
    samples: u32,
    folder: &std::path::Path,
) -> Result<Json, String> {
    let (source, sampler) = (folder.join("model.hk"), folder.join("sampler"));
    std::fs::write(&source, model).map_err(|error| error.to_string())?;
    output(Command::new(HKC).arg(source).arg("-o").arg(&sampler))?;
    summary(&mut Command::new(sampler), flags, samples)
}

/// The mass, and the integrals of the first and the last of the last `count` quantities.
pub fn integrals(summary: &Json, count: usize) -> [Estimate; 3] {
    let number = |json: &Json| json.as_f64().unwrap_or(f64::NAN);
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
