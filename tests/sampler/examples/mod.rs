//! Every example, run by the command in its comment, gives the exact means without a warning.

mod answers;
mod grid;

use std::fs;
use std::path::Path;

use crate::{Folder, ROOT};

#[test]
fn every_example_has_an_answer_and_is_in_the_index() {
    let folder = Path::new(ROOT).join("examples");
    let index = fs::read_to_string(folder.join("README.md")).unwrap();
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
    let mut models = Vec::from_iter(
        files.filter_map(|name| Some(name.to_str()?.strip_suffix(".hk")?.to_owned())),
    );
    models.sort();
    assert_eq!(models, NAMES);
    for name in NAMES {
        assert!(index.contains(&format!("({name}.hk)")), "{name}");
    }
}

fn check(name: &str, exact: &[f64]) {
    let folder = Folder::with_examples();
    let file = format!("examples/{name}.hk");
    let model = folder.read(&file);
    let command = model.lines().find_map(|line| line.strip_prefix("#   ")).unwrap();
    assert!(command.starts_with(&format!("hkc run {file}")), "{command}");
    let summary = folder.json(&format!("{command} --seed 1"));
    assert_eq!(summary["warnings"], serde_json::json!([]));
    let quantities = summary["quantities"].as_array().unwrap();
    assert_eq!(quantities.len(), exact.len());
    for (quantity, exact) in quantities.iter().zip(exact) {
        let [mean, sd, mcse] = ["mean", "sd", "mcse"].map(|key| quantity[key].as_f64().unwrap());
        assert!(mcse < 0.05 * sd, "{quantity} is imprecise");
        assert!((mean - exact).abs() < 4.0 * mcse, "{quantity} should have mean {exact}");
    }
}

macro_rules! examples {
    ($($name:ident)*) => {
        const NAMES: &[&str] = &[$(stringify!($name)),*];
        $(
            #[test]
            fn $name() {
                check(stringify!($name), &answers::$name());
            }
        )*
    };
}

examples! {
    ab_test borel change_point deadline dose drug growth lifetimes mixture parts poll prevalence
    ratings regression river schools sensor skill tracking
}
