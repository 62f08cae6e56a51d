//! When no sample has weight, the error names the impossible row, or the guard that rejects them.

use hkc::{Data, Method, Model, Options};

fn error(text: &str, data: &Data, method: Method, samples: u64) -> String {
    let options = Options::new().method(method).samples(samples).seed(1);
    let sampler = Model::new(text).and_then(|model| model.sampler(data));
    match sampler.unwrap_or_else(|error| panic!("{error}")).summarize(&options) {
        Ok(summary) => panic!("{method:?} ran\n{text}\n{summary}"),
        Err(error) => error.to_string(),
    }
}

/// A model of `n` rows, each of which is drawn as the third line says.
fn rows(row: &str) -> String {
    format!("fn n nat:\n  p <~ beta(2, 2)\n  y <~ plate i of n: do {{ {row} }}\n  return (y, p)")
}

#[track_caller]
fn assert_says(error: &str, words: &[&str]) {
    assert!(words.iter().all(|word| error.contains(word)), "{words:?}\n{error}");
}

/// A row that is this function of an expression that cannot be solved for a draw.
fn unsolved(function: &str) -> String {
    let value = function.replace('_', "sin(x * z) * (x + z)");
    format!("x <~ normal(p, 1); z <~ normal(0, 3); return {value}")
}

#[test]
fn impossible_data_is_named_with_its_row_and_its_value() {
    for (row, value) in [
        ("k <~ poisson(p); return nat2int(k)", -1.0),
        ("binomial(10, p)", 12.0),
        ("x <~ normal(p, 1); return max(0, min(x, 1))", 1.5),
        ("x <~ normal(p, 1); return if x < 0: 0 else: if x < 1: 1 else: 5", 3.0),
        ("k <~ categorical([p, 1, 1]); return [0, 1, 5][k]", 3.0),
        ("categorical([p, 1, 0, 1])", 2.0),
        ("poisson(p * (if i == 2: 0 else: 1))", 2.0),
        ("a <~ binomial(3, p); b <~ binomial(3, p); return a * b", 5.0),
        (&unsolved("mod(floor(abs(_)), 7)"), 7.0),
    ] {
        let data =
            Data::new().contents("rows.json", format!("{{\"n\": 4, \"y\": [1, 0, {value}, 1]}}"));
        let error = error(&rows(row), &data.observe_entry("y"), Method::Importance, 500);
        let datum = format!("row 2 of the observed data (counting from 0) is {value},");
        assert_says(&error, &["the evidence is zero", &datum, "model:3:"]);
    }
}

#[test]
fn every_method_names_an_impossible_row_of_an_input() {
    let text = "fn y array(nat):\n  a <~ normal(0, 1)\n  \
                plate i of size(y): observe(binomial(10, sigmoid(a)), y[i])\n  return a";
    let data = Data::new().set("y", vec![3u64, 12, 14]);
    for method in [Method::Auto, Method::Importance, Method::Nuts, Method::Smc] {
        assert_says(
            &error(text, &data, method, 500),
            &["the evidence is zero: `y[1]` is 12,", "model:3:"],
        );
    }
}

#[test]
fn rare_data_is_not_called_impossible() {
    for (row, y, advice) in [
        ("uniform(0, 1 / p)".to_owned(), "1e9", "a prior that covers the data"),
        (unsolved("floor(_)"), "1000", "round a draw"),
        (unsolved("mod(floor(abs(_)), 1009)"), "1000", "observe a draw itself"),
        (unsolved("_ > 1000"), "true", "compare a draw"),
    ] {
        let data = Data::new().contents("rows.json", format!("{{\"n\": 1, \"y\": [{y}]}}"));
        let error = error(&rows(&row), &data.observe_entry("y"), Method::Importance, 500);
        assert_says(&error, &["samples have weight zero", "model:3:", advice]);
        assert!(!error.contains("evidence is zero"), "{error}");
    }
}

#[test]
fn a_search_without_hope_ends_at_the_expression_that_was_not_solved() {
    let data = Data::new().set("n", 2000).observe(vec![1i64; 2000]);
    let error = error(&rows(&unsolved("floor(_)")), &data, Method::Importance, 1 << 22);
    assert_says(&error, &["could not solve this expression", "model:3:"]);
    assert!(error.contains(&"^".repeat("floor(sin(x * z) * (x + z))".len())), "{error}");
}

#[test]
fn a_guard_that_some_samples_pass_is_not_blamed() {
    let text = "x <~ normal(0, 1)\ny <~ normal(0, 1)\nlet true = sin(x * y) < 0.1\nlet true = x * y == 0.5\nreturn x";
    let error = error(text, &Data::new(), Method::Importance, 500);
    assert_says(&error, &["observe(return"]);
    assert!(!error.contains("model:3:"), "{error}");
}

#[test]
fn the_guard_that_no_sample_passes_is_blamed() {
    let draws = "x <~ normal(0, 1)\ny <~ normal(0, 1)\nlet true = sin(x * y) < 0.1";
    for (guard, advice) in [
        ("sin(x * y) * (x + y) > 500", "bound on one draw"),
        ("sin(x * y) + x + y == 0.5", "observe(return"),
    ] {
        let text = format!("{draws}\nlet true = {guard}\nreturn x");
        assert_says(&error(&text, &Data::new(), Method::Importance, 500), &["model:4:", advice]);
    }
}
