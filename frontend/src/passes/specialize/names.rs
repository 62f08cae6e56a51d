//! Names for the parts of a program's result: a variable's name, else the expression, else a position.

use rustc_hash::{FxHashMap, FxHashSet};

use super::value::outcome;
use crate::core::{Expr, Kind, Local, Program, Statement};
use crate::source::Sources;
use crate::tables::Prim;
use crate::types::Type;

/// The longest expression that serves as a name, in characters.
const LONGEST: usize = 40;
/// How many definitions are looked through to find the expression behind one part.
const MOST_STEPS: usize = 64;

/// A distinct name for each part of the result that is not a pair, from left to right.
pub(super) fn names(program: &Program, sources: &Sources) -> Vec<String> {
    let mut ty = &program.body.ty;
    while let Type::Function(_, result) = ty {
        ty = result;
    }
    let mut namer =
        Namer { program, sources, definitions: FxHashMap::default(), found: Vec::new() };
    namer.part(Some(&program.body), outcome(ty));
    let (count, mut taken) = (namer.found.len(), FxHashSet::default());
    let distinct = |(position, name): (usize, Option<String>)| {
        let mut name = name.unwrap_or_else(|| match count {
            1 => "result".into(),
            _ => format!("result.{}", position + 1),
        });
        while !taken.insert(name.clone()) {
            name = format!("{name}.{}", position + 1);
        }
        name
    };
    namer.found.into_iter().enumerate().map(distinct).collect()
}

struct Namer<'a> {
    program: &'a Program,
    sources: &'a Sources,
    definitions: FxHashMap<Local, &'a Expr>,
    found: Vec<Option<String>>,
}

impl<'a> Namer<'a> {
    /// Names a part of type `ty`, which is the value or the outcome of `expr`.
    fn part(&mut self, expr: Option<&'a Expr>, ty: &Type) {
        let origin = expr.and_then(|expr| self.origin(expr, ty));
        let Type::Pair(first_type, second_type) = ty else {
            let name = origin.and_then(|origin| self.name(origin));
            return self.found.push(name);
        };
        if let Some(Kind::Pair(first, second)) = origin.map(|origin| &origin.kind) {
            self.part(Some(first), first_type);
            return self.part(Some(second), second_type);
        }
        let start = self.found.len();
        self.part(None, first_type);
        self.part(None, second_type);
        if let Some(whole) = origin.and_then(|origin| self.name(origin)) {
            for (position, name) in self.found[start..].iter_mut().enumerate() {
                *name = Some(format!("{whole}.{}", position + 1));
            }
        }
    }

    /// The expression that the model wrote for a value of type `ty`.
    fn origin(&mut self, mut expr: &'a Expr, ty: &Type) -> Option<&'a Expr> {
        let (mut steps, mut variable) = (0, None);
        loop {
            let is_value =
                !matches!(expr.ty, Type::Measure(_) | Type::Function(..)) || expr.ty == *ty;
            let is_pair = matches!(ty, Type::Pair(..));
            expr = match &expr.kind {
                Kind::Block(statements, result) => {
                    for statement in statements {
                        if let Statement::Let(local, value) | Statement::Draw(local, value) =
                            statement
                        {
                            self.definitions.insert(*local, value);
                        }
                    }
                    result
                }
                Kind::Return(inner) | Kind::Lambda(_, inner) if !is_value => inner,
                Kind::Apply(function, _) if !is_value || is_pair => function,
                Kind::Prim(Prim::ToInt | Prim::ToNat | Prim::ToProb | Prim::ToReal, inner) => {
                    &inner[0]
                }
                Kind::If(_, then, otherwise) if !is_value || is_pair => {
                    first_live([&**then, otherwise])?
                }
                Kind::Plus(arms) => first_live(arms)?,
                Kind::Case(_, arms) if !is_value || is_pair => {
                    first_live(arms.iter().map(|arm| &arm.1))?
                }
                Kind::Local(local) => {
                    let is_named = is_value && self.program.locals[*local].name.is_some();
                    variable = variable.or(is_named.then_some(expr));
                    steps += 1;
                    match self.definitions.get(local) {
                        Some(definition) if steps < MOST_STEPS && (is_pair || !is_named) => {
                            definition
                        }
                        _ => return variable,
                    }
                }
                Kind::Pair(..) => return Some(expr),
                _ => return variable.or(is_value.then_some(expr)),
            };
        }
    }

    fn name(&self, expr: &Expr) -> Option<String> {
        if let Kind::Local(local) = expr.kind {
            return self.program.locals[local].name.as_deref().map(String::from);
        }
        let range = expr.span.start as usize..expr.span.end as usize;
        let text = self.sources.text(expr.span.file).get(range)?;
        let is_short = text.chars().nth(LONGEST).is_none() && !text.contains('\n');
        (is_short && !text.is_empty() && !matches!(expr.kind, Kind::Literal(_)))
            .then(|| text.into())
    }
}

/// The first arm that can give a value.
fn first_live<'a>(arms: impl IntoIterator<Item = &'a Expr>) -> Option<&'a Expr> {
    arms.into_iter().find(|arm| !matches!(arm.kind, Kind::Reject | Kind::Fail(..)))
}
