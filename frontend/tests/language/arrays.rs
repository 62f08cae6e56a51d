//! Whole arrays: their types, their values and their errors.

use hkc_frontend::evaluate::{Evaluator, Failure, Value};
use hkc_frontend::print;

use crate::{residual, type_of};

fn text_of(value: &Value) -> String {
    match value {
        Value::Array(all) => {
            format!("[{}]", all.iter().map(text_of).collect::<Vec<_>>().join(", "))
        }
        scalar => format!("{}", (scalar.as_f64() * 1e6).round() / 1e6),
    }
}

fn evaluated(model: &str, inputs: &[Value]) -> String {
    match Evaluator::new(&residual(model)).at(inputs, &|_| 0.5) {
        Ok(outcome) => outcome.unwrap().1.iter().map(text_of).collect::<Vec<_>>().join(" "),
        Err(Failure::Fault(message)) => message,
        Err(other) => panic!("{model}\n{other:?}"),
    }
}

/// The value of an expression, or its error. That is the same whether the arrays are known when it is
/// compiled or are inputs, and after the program has been printed.
fn value(expression: &str) -> String {
    const DATA: [&str; 4] =
        ["[3.0, -1, 4]", "[2, 0, 2, 1]", "[[1.0, -2], [3, 4], [5, 6]]", "[]. array(real)"];
    let known = format!("do {{ (x, g, m, none) = ({}); {expression} }}", DATA.join(", "));
    let open = format!(
        "fn x array(real), g array(nat), m array(array(real)), none array(real): {expression}"
    );
    let inputs = Evaluator::new(&residual(&format!("({})", DATA.join(", ")))).at(&[], &|_| 0.5);
    let (inputs, expected) = (inputs.unwrap().unwrap().1, evaluated(&known, &[]));
    assert_eq!(evaluated(&open, &inputs), expected, "{expression}");
    let printed = print::program(&residual(&open));
    assert_eq!(evaluated(&printed, &inputs), expected, "{printed}");
    expected
}

fn assert_values(cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        assert_eq!(value(expression), *expected, "{expression}");
    }
}

#[test]
fn arithmetic_and_functions_apply_to_each_element() {
    assert_values(&[
        ("1 + 2 * x - x / 2", "[5.5, -0.5, 7]"),
        ("-x ^ 2", "[-9, -1, -16]"),
        ("2 ^ g", "[4, 1, 4, 2]"),
        ("max(x, 0) + floor(sqrt(abs(x)))", "[4, 1, 6]"),
        ("natroot(g * 4, 3)[:2]", "[2, 0]"),
        ("m * x", "[[3, -6], [-3, -4], [20, 24]]"),
        ("m + m - 1", "[[1, -5], [5, 7], [9, 11]]"),
        ("[[1], [2, 3]] * 2", "[[2], [4, 6]]"),
        ("x - mean(x)", "[1, -3, 2]"),
        ("exp(none) + []", "[]"),
        ("(x == x, x < x + 1)", "1 1"),
    ]);
}

#[test]
fn subscripts() {
    assert_values(&[
        ("x[g]", "[4, 3, 4, -1]"),
        ("x[[[0, 1], [2]]]", "[[3, -1], [4]]"),
        ("(x[1:], x[:2], x[1:2], x[:], x[3:])", "[-1, 4] [3, -1] [-1] [3, -1, 4] []"),
        ("x[1:] - x[:size(x) - 1]", "[-4, 5]"),
        ("(m[2, 1], m[:, 0], m[1, :1], m[1:, 1:])", "6 [1, 3, 5] [3] [[4], [6]]"),
        ("(m[g, 1], m[0, [1, 1]], m[:2, [1]])", "[6, -2, 6, 4] [-2, -2] [[-2], [4]]"),
        ("m[[2, 0], [0, 1]]", "[5, -2]"),
        ("[(1, true), (2, false)][[1, 1]]", "[2, 2] [0, 0]"),
    ]);
}

#[test]
fn functions() {
    assert_values(&[
        ("(sum(x), mean(x), variance(x), sd(x))", "6 2 7 2.645751"),
        ("(maximum(x), minimum(g), dot(x, x), sum(none))", "4 0 26 0"),
        ("(sum(m), mean(m), maximum(m), variance([[1], [2, 3]]))", "17 2.833333 6 1"),
        ("(sum(array i of 3: x[i] > 0), mean([true, false]))", "2 0.5"),
        ("variance(x + 1e9)", "7"),
        ("(log_sum_exp(x + 1e4), log_sum_exp(x - 1e4))", "10004.318175 -9995.681825"),
        ("(log_sum_exp(none), log_sum_exp(x - ∞), log_sum_exp(x + ∞))", "-inf -inf inf"),
        ("(softmax(x + 1e9), softmax([0, -∞]))", "[0.267623, 0.004902, 0.727475] [1, 0]"),
        ("(cumsum(x), cumsum(2 * g), cumsum(none))", "[3, 2, 6] [4, 4, 8, 10] []"),
        ("(sort(x), sort(g), sort(none))", "[-1, 3, 4] [0, 1, 2, 2] []"),
        ("(concat(x, g[:1]), concat([], m)[0])", "[3, -1, 4, 2] [1, -2]"),
        ("(fill(2, x[:1]), range(size(x)))", "[[3], [3]] [0, 1, 2]"),
        ("fold(fn s pair(nat, real), v real: (fst(s) + 1, 2 * snd(s) + v), (0, 0), x)", "3 14"),
        ("(fold(max, -∞, x), fold(fn s array(real), r array(real): s + r, [0, 0], m))", "4 [9, 8]"),
        ("(m @ [1, 1], x @ m, x @ x)", "[-1, 7, 11] [20, 14] 26"),
        ("2 * m[:2] @ m[1:] * 3", "[[-42, -48], [174, 216]]"),
    ]);
}

#[test]
fn errors_show_the_sizes() {
    for (expression, expected) in [
        ("x + g", "same size, but have sizes 3 and 4"),
        ("x * [2]", "sizes 3 and 1"),
        ("m + fill(3, x)", "sizes 2 and 3"),
        ("dot(g, x)", "sizes 4 and 3"),
        ("m[g, [0]]", "sizes 4 and 1"),
        ("x[:4]", "ends at 4, in an array of size 3"),
        ("x[2:1]", "starts at 2 and ends at 1"),
        ("m @ x", "a row has size 2 and the vector has size 3"),
        ("g @ m", "the vector has size 4 and the matrix has size 3"),
        ("[1, 2] @ [x, x[1:]]", "ragged, with rows of sizes 2 and 3"),
        ("mean(none)", "`mean` needs an element, but the array has size 0"),
        ("minimum(none)", "`minimum` needs an element"),
        ("sd(x[2:])", "`sd` needs at least 2 elements, but the array has size 1"),
        ("softmax(x - ∞)", "needs a greatest element that is finite"),
        ("sum(range(10 ^ 12) * 2)", "more memory than the limit"),
        ("if x[0] < 0: 1 else: error(\"{1} and {0}\", x[0], size(g))", "4 and 3"),
    ] {
        assert!(value(expression).contains(expected), "{expression}: {}", value(expression));
    }
    assert_eq!(value("fst((1, x + g))"), "1");
}

#[test]
fn types() {
    for (model, expected) in [
        ("fn a nat, b real: a", "nat -> real -> nat"),
        (
            "(sum([1, 2]), sum([true]), mean([1, 2]), sd([-1, 2]))",
            "pair(nat, pair(nat, pair(prob, prob)))",
        ),
        (
            "([1, 2] - 1, [1, 2] / 2, exp([[1]]))",
            "pair(array(int), pair(array(prob), array(array(prob))))",
        ),
        ("normal([[0]], [1])", "measure(array(array(real)))"),
        ("bernoulli([0.5])", "measure(array(bool))"),
        ("categorical([[1, 2]])", "measure(array(nat))"),
        ("observe(normal([0, 0], 1), [[1, 2]])", "measure(array(array(real)))"),
        ("observe(dirichlet([1, 1]), [[0.5, 0.5]])", "measure(array(array(prob)))"),
        ("(log. array(prob) -> array(real))", "array(prob) -> array(real)"),
        (
            "sum = 2\nfor = 1\nchain mean from for for sd of sum: return (sd, mean)",
            "measure(pair(array(nat), nat))",
        ),
        ("plate i of 2: factor(2)\nplate i of 2: observe(random, 0.5)\nreturn 1", "measure(nat)"),
    ] {
        assert_eq!(type_of(model), expected);
    }
}

#[test]
fn a_chain_names_its_round_and_takes_its_state_apart() {
    assert_values(&[(
        "chain (a, b) from (0, 1) for i of size(x): return (x[i] * b, (b, a + b))",
        "[3, -1, 8] 2 3",
    )]);
}

#[test]
fn messages() {
    let models = [
        "[true] + 1",
        "[1, 2][[true, false]]",
        "[1, 2][0, 0]",
        "[1, 2][:-1]",
        "[1, 2][]",
        "2 @ [1]",
        "sum(1)",
        "cumsum([[1]])",
        "concat([1], [true])",
        "fold(1, 0, [1])",
        "poisson([[true]])",
        "plate i of 2: normal(0, 1)\nreturn 1",
        "error(\"too large\", 3)",
    ];
    insta::assert_snapshot!(models.map(type_of).join("\n"));
}
