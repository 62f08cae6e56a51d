//! Densities, distribution functions, conjugate updates and chances against values from 800-digit
//! arithmetic, with shapes from 1e-300 to 1e300. `scripts/reference_values.py`,
//! `scripts/family_values.py` and `scripts/truncated_values.py` write the table.

use hkc::{Data, Method, Model, Options};

const TABLE: &str = concat!(
    include_str!("accuracy.txt"),
    include_str!("accuracy_families.txt"),
    include_str!("truncated.txt")
);

/// Of the log weight, relative to that or to 1.
const TOLERANCE: f64 = 1e-8;
/// Of a derivative in the log of a parameter, relative to the largest of those, the log weight or 1.
const SLOPE_TOLERANCE: f64 = 1e-6;

const INPUTS: &str = "fn a0 prob: fn b0 prob: fn c0 prob: fn k nat:";
/// At the origin these are the inputs, and each coordinate has a slope of 1 more.
const UNKNOWNS: &str = "u <~ lebesgue; v <~ lebesgue; w <~ lebesgue; factor exp(u + v + w);
    a = a0 * exp(u); b = b0 * exp(v); c = c0 * exp(w)";
/// These differ from lane to lane only on paper, so the wide kernels compute the weight.
const IN_LANES: &str = "z <~ normal(0, 1); one = exp(min(abs(z), 0) * z);
    a = a0 * one; b = b0 * one; c = c0 * one";

struct Row {
    data: Data,
    value: f64,
    slopes: Vec<f64>,
    count: f64,
}

fn row(line: &str) -> Row {
    let words: Vec<&str> = line.split_whitespace().collect();
    let json = format!(
        r#"{{"a0": {}, "b0": {}, "c0": {}, "k": {}}}"#,
        words[0], words[1], words[2], words[3]
    );
    let exact: Vec<f64> = words[4..].iter().map(|word| word.parse().unwrap()).collect();
    Row {
        data: Data::new().contents("row.json", json),
        value: exact[0],
        slopes: exact[1..].into(),
        count: words[3].parse().unwrap(),
    }
}

fn faults(with_gradient: &Model, in_lanes: &Model, row: &Row) -> Result<(), String> {
    let mut gradient = [0.0; 3];
    let mut sampler = with_gradient.sampler(&row.data).map_err(|error| error.to_string())?;
    let density =
        sampler.log_density(&[0.0; 3], &mut gradient).map_err(|error| error.to_string())?;
    let options = Options::new().method(Method::Importance).samples(8).seed(1);
    let summary = in_lanes.sampler(&row.data).and_then(|sampler| sampler.summarize(&options));
    let weight = summary.map_err(|error| error.to_string())?.log_evidence.unwrap();
    let size = row.value.abs().max(1.0);
    let steepest = row.slopes.iter().fold(size, |most, slope| most.max(slope.abs()));
    // The last digit of a mean moves the slope of a count's log density by this much.
    let allowed = SLOPE_TOLERANCE * steepest + 4.0 * f64::EPSILON * row.count;
    let gradient = gradient.map(|slope| slope - 1.0);
    let is_right = [density, weight]
        .iter()
        .all(|found| (found - row.value).abs() <= TOLERANCE * size)
        && gradient.iter().zip(&row.slopes).all(|(found, exact)| (found - exact).abs() <= allowed);
    is_right.then_some(()).ok_or(format!("{density:e} and {weight:e}, with slopes {gradient:?}"))
}

fn check(group: &str) {
    let (mut wrong, mut rows) = (Vec::new(), 0);
    let mut lines = TABLE.lines().peekable();
    while let Some(line) = lines.next() {
        let Some(text) = line.strip_prefix(group).and_then(|rest| rest.strip_prefix(": ")) else {
            continue;
        };
        let own: Vec<&str> =
            std::iter::from_fn(|| lines.next_if(|line| line.starts_with(' '))).collect();
        // A draw has to be integrated out.
        let draws = text.contains("<~") && group != "truncated";
        for simplifies in [true, false].into_iter().filter(|&on| on || !draws) {
            let [with_gradient, in_lanes] = [UNKNOWNS, IN_LANES].map(|start| {
                let model = Model::new(&format!("{INPUTS} do {{ {start}; {text}; return 0 }}"));
                let model = model.unwrap_or_else(|error| panic!("{error}"));
                if simplifies { model } else { model.without_simplifying() }
            });
            for line in &own {
                rows += 1;
                if let Err(fault) = faults(&with_gradient, &in_lanes, &row(line)) {
                    wrong.push(format!("{text} (simplified: {simplifies})\n{line}\n  {fault}"));
                }
            }
        }
    }
    assert!(rows > 100, "the table has only {rows} rows of {group}");
    assert!(wrong.is_empty(), "{} of {rows} are wrong:\n{}", wrong.len(), wrong.join("\n"));
}

#[test]
fn densities() {
    check("densities");
}

#[test]
fn distribution_functions() {
    check("tails");
}

#[test]
fn conjugate_updates_and_sufficient_statistics() {
    check("conjugates");
}

#[test]
fn chances_in_both_tails() {
    check("chances");
}

#[test]
fn truncated_densities() {
    check("truncated");
}
