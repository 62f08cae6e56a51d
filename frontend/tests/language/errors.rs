use crate::{check_among, type_of};

fn messages(models: &[&str]) -> String {
    models.iter().map(|model| type_of(model)).collect::<Vec<_>>().join("\n\n")
}

#[test]
fn syntax() {
    insta::assert_snapshot!(messages(&[
        "",
        "x ~ normal(0, 1)\nreturn x",
        "x <~ normal(0, 1\nreturn x",
        "x <~ normal(0, 1]",
        "x <~ normal(0, 1)",
        "x <~ normal(0, 1)\n  return x",
        "f(x = 1\n    x)",
        "x = 1 +\n2\nx",
        "normal(0, 1)\nreturn 1",
        "0 < 1 < 2",
        "if true: 1",
        "product = 2\nproduct",
        "fn x: x",
        "do { x <~ normal(0, 1) }",
        "match 1:\n  0: true",
        "normal(0, .5)",
        "normal(0., 1.)",
    ]));
}

#[test]
fn names_and_types() {
    insta::assert_snapshot!(messages(&[
        "x <~ nromal(0, 1)\nreturn x",
        "fn x raal: x",
        "fn x array: x",
        "x <~ normal(0, 1)\nnormal(0, x < 1)",
        "x = normal(0, 1)\nreturn x + 1",
        "x <~ 1\nreturn x",
        "x <~ normal(0, 1)\nx",
        "x <~ normal(0)\nreturn x",
        "normal(0, 1, 2)",
        "a = [1]\na(0)",
        "[1][0.5]",
        "if true: 1 else: return 1",
        "plate i of 3: i",
        "left(1)",
        "def f(n nat) nat: f(n)\nf(0)",
        "def rec f(n nat): f(n)\nf(0)",
        "data list:\n  cons(nat, list)\n1",
        "match just(1):\n  jsut(x): x",
        "match (1, 2):\n  (a, b, c): a",
        "exp == exp",
    ]));
}

#[test]
fn imports() {
    let files = [("a.hk", "import b"), ("b.hk", "import a"), ("bad.hk", "x = true + 1")];
    let messages = ["a", "bad", "absent"]
        .map(|name| check_among(&format!("import {name}\n1"), &files).unwrap_err());
    insta::assert_snapshot!(messages.join("\n\n"));
}
