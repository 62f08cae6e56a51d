//! Built-ins that are written in `.hk`, and checked anew at the types of their operands.

use super::scope::Entry;
use super::{Checker, build};
use crate::core::Expr;
use crate::source::{Result, Span};
use crate::syntax::parse_formula;
use crate::tables::Prim;
use crate::types::Type::{self, Bool, Nat, Prob};

/// Functions of `x` and `y`, and constants.
pub const FUNCTIONS: &[(&str, &[Type], &str)] = &[
    ("pi", &[], "3.141592653589793"),
    ("inf", &[], "∞"),
    ("random", &[], "uniform(0, 1)"),
    ("natroot", &[Prob, Nat], "x ** (1 / y)"),
    ("xor", &[Bool, Bool], "x != y"),
    ("iff", &[Bool, Bool], "x == y"),
    ("impl", &[Bool, Bool], "not(x) || y"),
    ("diff", &[Bool, Bool], "x && not(y)"),
    ("nand", &[Bool, Bool], "not(x && y)"),
    ("nor", &[Bool, Bool], "not(x || y)"),
];

pub const INTEGER_POWER: &str = "if n < 0: 1 / x ^ abs(n) else: x ^ abs(n)";

/// A value that would not narrow to the measure's type is outside its support.
pub const OBSERVE_SIGNED: &str = "do { let true = 0 <= v; observe(m, v. a) }";

pub const DENSITY: &str = "fn t a: expect _ <~ disint(do { x <~ m; return (x, ()) })(t): 1.0";

pub const NORMALIZE: &str = r#"do {
    mass = expect _ <~ m: 1.0;
    weight(if 0 < mass && mass < ∞: 1 / mass
           else: error("`normalize` needs a measure whose total mass is positive and finite"), m) }"#;

/// A proposal with its Metropolis–Hastings ratio, m(new) q(old | new) / (m(old) q(new | old)).
/// A state of density zero is left for any other.
pub const MH: &str = "fn old a: do {
    new <~ q(old);
    forward = density(m)(old) * density(q(old))(new);
    backward = density(m)(new) * density(q(new))(old);
    return (new, if forward == 0: 1.0 else: backward / forward) }";

pub const MCMC: &str = "fn old a: do {
    (new, ratio) <~ mh(q, m)(old);
    accept <~ bernoulli(min(1, ratio));
    return if accept: new else: old }";

/// How `x` and `y` compare when they are not numbers: part by part, as words do in a dictionary.
pub fn comparison(op: Prim, ty: &Type) -> String {
    let text = match (op, ty) {
        (Prim::LessEqual, _) => "not(y < x)",
        (Prim::Equal, Type::Unit) => "true",
        (_, Type::Unit) => "false",
        (_, Type::Bool) => "not(x) && y",
        (_, Type::Pair(..)) => {
            let count = ty.components().len();
            let each = |form: &str, separator: &str| {
                let parts = (0..count).map(|k| form.replace('#', &k.to_string()));
                parts.collect::<Vec<_>>().join(separator)
            };
            let holds = match op {
                Prim::Equal => each("x# == y#", " && "),
                _ => each("if x# != y#: x# < y#", " else: ") + " else: false",
            };
            return format!(
                "match (x, y):\n (({}), ({})): {holds}",
                each("x#", ", "),
                each("y#", ", ")
            );
        }
        (Prim::Equal, Type::Array(_)) => {
            "size(x) == size(y) && (summate i from 0 to size(x): if x[i] == y[i]: 0 else: 1) == 0"
        }
        (_, Type::Sum(sum)) => {
            let symbol = op.entry().name;
            let mut text = String::from("match (x, y):\n");
            for constructor in &sum.constructors {
                let [xs, ys] = ["x", "y"].map(|side| {
                    let fields = (0..constructor.fields.len()).map(|k| format!("{side}'{k}"));
                    fields.collect::<Vec<_>>().join(", ")
                });
                let name = &constructor.name;
                text += &format!(" ({name}({xs}), {name}({ys})): ({xs}) {symbol} ({ys})\n");
                if op == Prim::Less {
                    text += &format!(" ({name}({xs}), _): true\n (_, {name}({ys})): false\n");
                }
            }
            return text + " _: false";
        }
        _ => {
            "do { n = min(size(x), size(y));
                  k = reduce(min, n, array i of n: if x[i] == y[i]: n else: i);
                  if k < n: x[k] < y[k] else: size(x) < size(y) }"
        }
    };
    text.into()
}

impl Checker {
    /// Checks `text` in a scope of just these operands and, if one is given, the type `a`.
    pub fn expand<'a>(
        &mut self,
        text: &str,
        operands: impl IntoIterator<Item = (&'a str, Expr)>,
        a: &[Type],
        span: Span,
    ) -> Result<Expr> {
        let outer = std::mem::take(&mut self.scope);
        let mut statements = Vec::new();
        for (name, operand) in operands {
            let operand = self.settle(operand)?;
            let local = self.share(operand, &mut statements);
            self.scope.define(name.into(), Entry::Local(local));
        }
        a.iter().for_each(|ty| self.scope.define("a".into(), Entry::Alias(ty.clone())));
        let result = parse_formula(text, span).and_then(|syntax| self.infer(&syntax));
        self.scope = outer;
        Ok(build::block(statements, result?, span))
    }
}
