//! Rounding, division and logs to other bases: their values, their faults, and conditioning on them.

use std::f64::consts::{LN_10, PI, SQRT_2};

use hkc::{Data, Method, Model, Options, Value};

/// The value of an expression in `x` and `y`, both as inputs and as constants, which must agree.
fn value(expression: &str, ty: &str, [x, y]: [&str; 2]) -> Result<Value, String> {
    let run = |text: String, data: Data| {
        let model = Model::new(&text).map_err(|error| error.to_string())?;
        let drawn = model.sampler(&data).and_then(|mut sampler| sampler.draws(1));
        Ok::<_, String>(drawn.map_err(|error| error.to_string())?.remove(0).value.unwrap())
    };
    let data =
        Data::new().set("x", x.parse::<Value>().unwrap()).set("y", y.parse::<Value>().unwrap());
    let computed = run(format!("fn x {ty}: fn y {ty}: return {expression}"), data);
    // The least int is not a literal.
    let [x, y] =
        [x, y].map(|text| text.replace("-9223372036854775808", "-9223372036854775807 - 1"));
    let folded =
        run(format!("x = (({x}). {ty})\ny = (({y}). {ty})\nreturn {expression}"), Data::new());
    assert_eq!(computed.as_ref().ok(), folded.as_ref().ok(), "{expression} of {x} and {y}");
    computed
}

fn real(expression: &str, x: f64, y: f64) -> f64 {
    let operands = [x, y].map(|number| format!("{number:?}"));
    value(expression, "real", [&operands[0], &operands[1]]).unwrap().as_f64().unwrap()
}

#[test]
fn whole_numbers_divide_exactly_over_their_whole_range() {
    let points = [i64::MIN, i64::MIN + 1, -7, -1, 3, (1 << 53) + 1, i64::MAX];
    for (x, y) in points.into_iter().chain([0]).flat_map(|x| points.map(|y| (x, y))) {
        let (wide, by) = (i128::from(x), i128::from(y));
        let quotient = (wide * by.signum()).div_euclid(by.abs());
        let ty = if x >= 0 && y >= 0 { "nat" } else { "int" };
        for (function, exact) in [("div", quotient), ("mod", wide - quotient * by)] {
            let found = value(&format!("{function}(x, y)"), ty, [&x.to_string(), &y.to_string()]);
            match i64::try_from(exact) {
                Ok(_) => assert_eq!(
                    found.unwrap().to_string(),
                    exact.to_string(),
                    "{function}({x}, {y})"
                ),
                Err(_) => assert!(found.unwrap_err().contains("overflow")),
            }
        }
    }
}

#[test]
fn reals_divide_with_an_exact_remainder() {
    let cases = [
        (7.5, 2.0, 3.0, 1.5),
        (-7.5, 2.0, -4.0, 0.5),
        (7.5, -2.0, -4.0, -0.5),
        (-6.0, 3.0, -2.0, 0.0),
        (1.0, 0.1, 9.0, 0.099_999_999_999_999_95),
    ];
    for (x, y, quotient, remainder) in cases {
        assert_eq!([real("div(x, y)", x, y), real("mod(x, y)", x, y)], [quotient, remainder]);
    }
    assert_eq!(real("mod(x, y)", 1e300, 7.0), 1e300 % 7.0);
}

#[test]
fn a_divisor_of_zero_is_an_error_with_its_place() {
    for ty in ["nat", "int", "prob", "real"] {
        for function in ["div(x, y)", "mod(x, y)"] {
            let message = value(function, ty, ["3", "0"]).unwrap_err();
            assert!(
                message.contains("division by zero") && message.contains(function),
                "{message}"
            );
        }
    }
}

#[test]
fn rounding_is_exact() {
    for x in [0.5_f64.next_down(), 0.5, 1.5, 2.5, 2.1, 3.0, 4_503_599_627_370_497.0, 1e-300] {
        for x in [x, -x] {
            assert_eq!([real("round(x)", x, 0.0), real("ceil(x)", x, 0.0)], [x.round(), x.ceil()]);
        }
    }
    assert_eq!(real("ceil(exp(x))", -5000.0, 0.0), 1.0);
    let large = "9007199254740993";
    assert_eq!(value("round(ceil(x))", "nat", [large, "0"]).unwrap().to_string(), large);
}

#[test]
fn logs_are_exact_at_powers_and_reach_past_the_doubles() {
    for power in [-7, -1, 0, 3, 15, 22] {
        let ten: f64 = format!("1e{power}").parse().unwrap();
        assert_eq!(real("log10(x)", ten, 0.0), f64::from(power));
        assert_eq!(real("log2(x)", 2_f64.powi(29 * power), 0.0), f64::from(29 * power));
    }
    for x in [-5000.0, 1e-30, 5000.0] {
        assert!((real("log10(exp(x))", x, 0.0) * LN_10 / x - 1.0).abs() < 1e-14);
    }
    assert_eq!(real("atan2(y, x)", -1.0, 1.0), 0.75 * PI);
    assert_eq!(real("atan2(-y, x)", -1.0, 0.0), PI);
}

#[test]
fn each_can_be_observed() {
    let density = |z: f64| (-z * z / 2.0).exp() / (2.0 * PI).sqrt();
    let cdf = |z: f64| 0.5 * libm::erfc(-z / SQRT_2);
    let between = |lo: f64, hi: f64| cdf((hi - 1.0) / 2.0) - cdf((lo - 1.0) / 2.0);
    let at = |x: f64| density((x - 1.0) / 2.0) / 2.0;
    let wrapped = |t: f64, by: f64| (-20..20).map(|n| at(t + by * f64::from(n))).sum::<f64>();
    let cases = [
        ("round(x)", "-2", between(-2.5, -1.5)),
        ("round(x)", "0", between(-0.5, 0.5)),
        ("round(exp(x))", "0", between(-99.0, 0.5_f64.ln())),
        ("ceil(x)", "3", between(2.0, 3.0)),
        ("ceil(exp(x))", "1", between(-99.0, 0.0)),
        ("round(10 * x) / 10", "0.3", between(0.25, 0.35)),
        ("round(if x < 0: -0.5 else: 0.5)", "-1", between(-99.0, 0.0)),
        ("div(x, 2.5)", "1", between(2.5, 5.0)),
        ("div(x, -2.5)", "-1", between(0.0, 2.5)),
        ("div(floor(x), 3)", "0", between(0.0, 3.0)),
        ("mod(floor(x), 50)", "49", between(-1.0, 0.0)),
        ("mod(x, 3)", "0.5", wrapped(0.5, 3.0)),
        ("mod(x, -3)", "-0.5", wrapped(-0.5, 3.0)),
        ("x - round(x)", "0.25", wrapped(0.25, 1.0)),
        ("log10(exp(x))", "0.5", at(0.5 * LN_10) * LN_10),
        ("log2(abs(x))", "1", (at(2.0) + at(-2.0)) * 2.0 * 2_f64.ln()),
        ("atan2(x, -2)", "2", at(-2.0 * 2_f64.tan()) * 2.0 / 2_f64.cos().powi(2)),
        ("atan2(-2, x)", "-1", at(2.0 / 1_f64.tan()) * 2.0 / 1_f64.sin().powi(2)),
    ];
    for (expression, observed, evidence) in cases {
        let text = format!(
            "do {{ x <~ normal(1, 2); observe(return {expression}, {observed}); return x }}"
        );
        for simplifies in [true, false] {
            let model = Model::new(&text).unwrap_or_else(|error| panic!("{error}"));
            let model = if simplifies { model } else { model.without_simplifying() };
            let options = Options::new().method(Method::Importance).samples(50_000).seed(1);
            let summary =
                model.sampler(&Data::new()).and_then(|sampler| sampler.summarize(&options));
            let summary = summary.unwrap_or_else(|error| panic!("{text}\n{error}"));
            let (found, error) = (summary.log_evidence.unwrap(), summary.log_evidence_se.unwrap());
            assert!(
                error < 0.03 && (found - evidence.ln()).abs() <= 5.0 * error + 1e-9,
                "{text}: {found}"
            );
        }
    }
}
