//! The examples of the pages on the language, arrays and conditioning give what their last comments say.

use std::process::Command;

use serde_json::Value;

const PAGE: &str = include_str!("../../docs/language.md");
const ARRAYS: &str = include_str!("../../docs/arrays.md");
const MATRICES: &str = include_str!("../../docs/matrices.md");
const CONDITIONING: &str = include_str!("../../docs/conditioning.md");

fn hkc(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_hkc")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{arguments:?}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn numbers(json: &Value) -> Vec<f64> {
    match json {
        Value::Array(parts) => parts.iter().flat_map(numbers).collect(),
        number => vec![number.as_f64().unwrap()],
    }
}

#[test]
fn the_examples_run() {
    let examples: Vec<&str> = [PAGE, ARRAYS, MATRICES, CONDITIONING]
        .iter()
        .flat_map(|page| page.split("```hk\n").skip(1))
        .filter_map(|rest| rest.split("\n```").next())
        .collect();
    assert!(examples.len() > 10);
    for example in examples {
        let claim = example.rsplit("\n# ").next().unwrap();
        if let Some(ty) = claim.strip_prefix("type ") {
            assert_eq!(hkc(&["check", "-e", example]).trim(), ty);
            continue;
        }
        let mut command =
            vec!["run", "-e", example, "--json", "--seed", "1", "--method", "importance"];
        let flags = example.lines().filter(|line| line.starts_with("# --"));
        command.extend(flags.flat_map(|line| line.split(' ').skip(1)));
        let run = hkc(&command);
        let summary: Value = serde_json::from_str(&run).unwrap();
        // Each number, with its standard error.
        let found: Vec<[f64; 2]> = match summary["quantities"].as_array() {
            None => numbers(&summary["value"]).into_iter().map(|value| [value, 0.0]).collect(),
            Some(quantities) => {
                let read =
                    |json: &Value, keys: [&str; 2]| keys.map(|key| json[key].as_f64().unwrap());
                let [log, error] = read(&summary, ["log_evidence", "log_evidence_se"]);
                let means = quantities.iter().map(|quantity| read(quantity, ["mean", "mcse"]));
                means.chain([[log.exp(), log.exp() * error]]).collect()
            }
        };
        let claimed: Vec<f64> =
            claim.split([' ', ';']).filter_map(|word| word.parse().ok()).collect();
        assert_eq!(found.len(), claimed.len(), "{example}");
        for ([value, error], claimed) in found.into_iter().zip(claimed) {
            assert!(
                (value - claimed).abs() <= 5.0 * error + 1e-5 * claimed.abs(),
                "{example}\ngives {value}"
            );
        }
    }
}

#[test]
fn every_built_in_of_the_tables_is_described() {
    use hkc_frontend::tables::{Family, Prim};
    let families = Family::ALL.iter().map(|family| family.entry().name);
    let prims = Prim::ALL.iter().filter(|prim| !prim.is_intrinsic());
    for name in prims.map(|prim| prim.entry().name).chain(families) {
        let name = name.replace('|', "\\|");
        assert!(
            PAGE.contains(&format!("`{name}`")) || PAGE.contains(&format!("`{name}(")),
            "{name}"
        );
    }
}
