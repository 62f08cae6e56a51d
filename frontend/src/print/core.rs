//! The core program as an indented tree, with each node's type. It is for reading, not reading back.

use std::fmt::Write;

use crate::core::{Expr, Kind, Local, Program, Reducer, Statement};

/// Deeper nodes are indented no further, which keeps the text of a long sum linear in its size.
const MOST_INDENT: usize = 40;

pub fn core(program: &Program) -> String {
    let mut tree = Tree { program, text: String::new(), depth: 0 };
    tree.expr(&program.body);
    tree.text
}

struct Tree<'a> {
    program: &'a Program,
    text: String,
    depth: usize,
}

impl Tree<'_> {
    fn local(&self, local: Local) -> String {
        format!("{}.{}", self.program.locals[local].name.as_deref().unwrap_or("_"), local.as_u32())
    }

    fn node(&mut self, label: &str, children: impl FnOnce(&mut Self)) {
        _ = writeln!(self.text, "{}{label}", "  ".repeat(self.depth.min(MOST_INDENT)));
        self.depth += 1;
        children(self);
        self.depth -= 1;
    }

    fn expr(&mut self, expr: &Expr) {
        let bound = |word: &str, local: &Local| format!("{word} {}", self.local(*local));
        let (label, children): (String, Vec<&Expr>) = match &expr.kind {
            Kind::Local(local) => (self.local(*local), vec![]),
            Kind::Literal(literal) => (format!("{literal:?}"), vec![]),
            Kind::Unit => ("()".into(), vec![]),
            Kind::Prim(prim, operands) => (prim.entry().name.into(), operands.iter().collect()),
            Kind::Pair(first, second) => ("pair".into(), vec![first, second]),
            Kind::First(pair) => ("first".into(), vec![pair]),
            Kind::Second(pair) => ("second".into(), vec![pair]),
            Kind::Construct(tag, fields) => (format!("construct {tag}"), fields.iter().collect()),
            Kind::Case(subject, _) => ("case".into(), vec![subject]),
            Kind::If(condition, then, otherwise) => ("if".into(), vec![condition, then, otherwise]),
            Kind::Lambda(parameter, body) => (bound("fn", parameter), vec![body]),
            Kind::Apply(function, argument) => ("apply".into(), vec![function, argument]),
            Kind::Block(..) => ("block".into(), vec![]),
            Kind::Fail(message, shown) => (format!("error {message:?}"), shown.iter().collect()),
            Kind::ArrayLiteral(elements) => ("elements".into(), elements.iter().collect()),
            Kind::Array { index, size, element } => (bound("array", index), vec![size, element]),
            Kind::Index(array, index) => ("index".into(), vec![array, index]),
            Kind::Size(array) => ("size".into(), vec![array]),
            Kind::Trial(stage) => ("trial".into(), vec![stage]),
            Kind::Matrix(op, operands) => (op.name().into(), operands.iter().collect()),
            Kind::Sort(array) => ("sort".into(), vec![array]),
            Kind::Reduce { combine, zero, array } => ("reduce".into(), vec![combine, zero, array]),
            Kind::Fold { fold, index, lo, hi, term } => {
                (bound(&format!("{fold:?}").to_lowercase(), index), vec![lo, hi, term])
            }
            Kind::Integral { variable, lo, hi, integrand } => {
                (bound("integrate", variable), vec![lo, hi, integrand])
            }
            Kind::Bucket { index, lo, hi, .. } => (bound("bucket", index), vec![lo, hi]),
            Kind::Return(value) => ("return".into(), vec![value]),
            Kind::Distribution(family, parameters) => {
                (family.entry().name.into(), parameters.iter().collect())
            }
            Kind::Factor(weight) => ("factor".into(), vec![weight]),
            Kind::Reject => ("reject".into(), vec![]),
            Kind::Plus(arms) => ("plus".into(), arms.iter().collect()),
            Kind::Plate { index, size, body } => (bound("plate", index), vec![size, body]),
            Kind::Chain { state, index, start, steps, body } => {
                (bound(&(bound("chain", state) + " for"), index), vec![start, steps, body])
            }
            Kind::Observe(measure, value) => ("observe".into(), vec![measure, value]),
            Kind::Disintegrate(measure, value) => ("disint".into(), vec![measure, value]),
            Kind::Expect { variable, measure, integrand } => {
                (bound("expect", variable), vec![measure, integrand])
            }
        };
        self.node(&format!("{label} : {}", expr.ty), |this| {
            children.into_iter().for_each(|child| this.expr(child));
            match &expr.kind {
                Kind::Case(_, arms) => arms.iter().for_each(|(fields, arm)| {
                    let fields: Vec<String> =
                        fields.iter().map(|field| this.local(*field)).collect();
                    this.node(&format!("arm({})", fields.join(", ")), |this| this.expr(arm));
                }),
                Kind::Block(statements, result) => {
                    statements.iter().for_each(|statement| this.statement(statement));
                    this.expr(result);
                }
                Kind::Bucket { reducer, .. } => this.reducer(reducer),
                _ => {}
            }
        });
    }

    fn statement(&mut self, statement: &Statement) {
        let (label, expr) = match statement {
            Statement::Let(local, expr) => (format!("let {}", self.local(*local)), expr),
            Statement::Recursive(local, expr) => (format!("rec {}", self.local(*local)), expr),
            Statement::Draw(local, expr) => (format!("draw {}", self.local(*local)), expr),
            Statement::Guard(expr) => ("guard".into(), expr),
        };
        self.node(&label, |this| this.expr(expr));
    }

    fn reducer(&mut self, reducer: &Reducer) {
        let (label, exprs, reducers): (String, Vec<&Expr>, Vec<&Reducer>) = match reducer {
            Reducer::Add(amount) => ("r_add".into(), vec![amount], vec![]),
            Reducer::Index { bin, position, size, each } => {
                (format!("r_index {}", self.local(*bin)), vec![position, size], vec![each])
            }
            Reducer::Split(condition, left, right) => {
                ("r_split".into(), vec![condition], vec![left, right])
            }
            Reducer::Fanout(left, right) => ("r_fanout".into(), vec![], vec![left, right]),
            Reducer::Nop => ("r_nop".into(), vec![], vec![]),
        };
        self.node(&label, |this| {
            exprs.into_iter().for_each(|expr| this.expr(expr));
            reducers.into_iter().for_each(|reducer| this.reducer(reducer));
        });
    }
}
