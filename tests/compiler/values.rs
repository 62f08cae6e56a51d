//! Arithmetic at its edges, with operands that arrive at run time, both uniform and varying.

use hkc::{Data, Model, Value};

/// The value of an expression of `n`, `k` and `p`, which must not depend on whether they vary.
fn evaluate(expression: &str, (n, k, p): (i64, i64, f64)) -> Result<Value, String> {
    let data = Data::new().set("n", n).set("k", k).set("p", p);
    let inputs = "fn n int: fn k nat: fn p prob:";
    let hide = "c <~ bernoulli(0.5); n = [n, n][if c: 0 else: 1]; k = [k, k][if c: 0 else: 1]; \
                p = [p, p][if c: 0 else: 1]";
    let texts = [
        format!("{inputs} return ({expression})"),
        format!("{inputs} do {{ {hide}; return ({expression}) }}"),
    ];
    let [uniform, varying] = texts.map(|text| {
        let model = Model::new(&text).unwrap().without_simplifying();
        let draw = model.sampler(&data).and_then(|mut sampler| sampler.draw());
        draw.map(|draw| draw.value.unwrap())
            .map_err(|error| error.to_string().lines().next().unwrap().to_owned())
    });
    match (&uniform, &varying) {
        (Ok(Value::Real(a)), Ok(Value::Real(b))) => {
            assert!(a == b || (a - b).abs() < 1e-13 * a.abs())
        }
        _ => assert_eq!(uniform, varying),
    }
    uniform
}

#[track_caller]
fn assert_near(expression: &str, p: f64, expected: f64) {
    let found = evaluate(expression, (0, 5000, p)).unwrap().as_f64().unwrap();
    assert!(
        (found - expected).abs() <= 1e-11 * expected.abs(),
        "{expression} is {found}, not {expected}"
    );
}

#[test]
fn probs_neither_underflow_nor_overflow() {
    let ten = 10f64.ln();
    assert_near("log(p * p * p)", 1e-200, -600.0 * ten);
    assert_near("p * p * p / p / p", 1e-200, 1e-200);
    assert_near("sqrt(p * p)", 1e200, 1e200);
    assert_near("log(p ^ k)", 0.1, -5000.0 * ten);
    assert_near("log(p * p + p * p)", 1e-200, 2f64.ln() - 400.0 * ten);
    assert_near("log(exp(-p) + exp(-p - 1))", 2000.0, -2000.0 + (-1f64).exp().ln_1p());
    assert_near("(product i from 0 to 20: p) / p ^ 19", 1e-20, 1e-20);
    assert_near("product i from 0 to 40: if i < 20: p else: 1 / p", 1e-20, 1.0);
    assert_near("log(summate i from 0 to k: exp(-p))", 1000.0, 5000f64.ln() - 1000.0);
    assert_near("log((array i of k: p ^ i)[4000])", 0.1, -4000.0 * ten);
    assert_near("log(max(p * p, p * p * p))", 1e-200, -400.0 * ten);
    assert_near("log(complement(sigmoid(p)))", 800.0, -800.0);
    assert_eq!(evaluate("0 < p * p * p && p * p * p < p * p", (0, 0, 1e-200)), Ok(true.into()));
}

#[test]
fn ordinary_probs_keep_the_exact_arithmetic_of_doubles() {
    assert_eq!(evaluate("floor(p * 3 * 2)", (0, 0, 2.0)), Ok(12.into()));
    assert_eq!(evaluate("p ** 3 == 8 && k / 10 == 0.3", (0, 3, 2.0)), Ok(true.into()));
    assert_eq!(evaluate("p ^ k", (0, 0, 0.0)), Ok(1.0.into()));
}

#[test]
fn whole_numbers_are_exact_or_an_error() {
    let overflow =
        |result: Result<Value, String>| result.is_err_and(|message| message.contains("overflow"));
    assert_eq!(evaluate("n ^ k", (-3, 39, 0.0)), Ok((-4_052_555_153_018_976_267_i64).into()));
    assert!(overflow(evaluate("n ^ k", (-3, 40, 0.0))));
    assert_eq!(evaluate("n ^ k", (-1, 1_000_000_000_001, 0.0)), Ok((-1).into()));
    assert_eq!(evaluate("choose(66, k)", (0, 33, 0.0)), Ok(7_219_428_434_016_265_740_i64.into()));
    assert!(overflow(evaluate("choose(67, k)", (0, 33, 0.0))));
    assert_eq!(evaluate("choose(3, k)", (0, 4, 0.0)), Ok(0.into()));
    assert_eq!(evaluate("n + k", (i64::MAX - 1, 1, 0.0)), Ok(i64::MAX.into()));
    assert!(overflow(evaluate("n + k", (i64::MAX, 1, 0.0))));
    assert!(overflow(evaluate("n - k", (i64::MIN, 1, 0.0))));
    assert!(overflow(evaluate("abs(n)", (i64::MIN, 0, 0.0))));
    assert!(overflow(evaluate("floor(p)", (0, 0, 1e19))));
    assert_eq!(
        evaluate("(min(n, k), max(n, k), signum(n), abs(n))", (-2, 3, 0.0)),
        Ok((-2, (3, (-1, 2))).into())
    );
}

#[test]
fn structured_results_come_back_whole() {
    let found = evaluate(
        "(array i of k: array j of i: (j == 1, if j < 1: just(p) else: nothing), [(), ()])",
        (0, 3, 0.5),
    );
    let expected = "([[], [(false, just(0.5))], [(false, just(0.5)), (true, nothing)]], [(), ()])";
    assert_eq!(found.unwrap().to_string(), expected);
}
