//! Compiles `match` to code of linear size: a decision tree if that reaches no arm twice, and
//! otherwise one test after another.

use super::build::{self, node};
use super::patterns::CheckedPattern;
use super::{Checker, messages};
use crate::core::{Expr, Kind, Local, Statement};
use crate::source::{Result, Span};
use crate::syntax::ast::{self, Pattern};
use crate::types::Type;

enum Tree {
    /// An arm, and the part of the subject that each of its variables stands for.
    Arm(usize, Vec<(Local, Local)>),
    Missing,
    /// A pair, and variables for its halves.
    Split(Local, [Local; 2], Box<Tree>),
    Switch(Local, Vec<(Vec<Local>, Tree)>),
}

/// An arm that may still match: what is left to test, and what it has bound so far.
#[derive(Clone)]
struct Row<'a> {
    arm: usize,
    tests: Vec<(Local, &'a CheckedPattern)>,
    bound: Vec<(Local, Local)>,
}

impl<'a> Row<'a> {
    fn require(&mut self, parts: &[Local], patterns: &'a [CheckedPattern]) {
        for (&part, pattern) in parts.iter().zip(patterns).rev() {
            match pattern {
                CheckedPattern::Any(variable) => {
                    self.bound.extend(variable.map(|variable| (variable, part)))
                }
                _ => self.tests.push((part, pattern)),
            }
        }
    }

    fn take_test(&mut self, part: Local) -> Option<&'a CheckedPattern> {
        let position = self.tests.iter().rposition(|(tested, _)| *tested == part)?;
        Some(self.tests.remove(position).1)
    }
}

impl Checker {
    pub fn matching(
        &mut self,
        subject: &ast::Expr,
        arms: &[(Pattern, ast::Expr)],
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        let subject = self.infer(subject)?;
        let (mut patterns, mut bodies) = (Vec::new(), Vec::new());
        for (pattern, body) in arms {
            let mark = self.scope.mark();
            patterns.push(self.pattern(pattern, &subject.ty)?);
            bodies.push(self.expr(body, want)?);
            self.scope.restore(mark);
        }
        let (bodies, ty) = self.unify(bodies, "the arms of a `match`")?;
        let missing = node(Kind::Fail(messages::NO_ARM.into(), Vec::new()), ty, span);
        let mut statements = Vec::new();
        let subject = self.share(subject, &mut statements);
        let rows = patterns.iter().enumerate().map(|(arm, pattern)| {
            let mut row = Row { arm, tests: Vec::new(), bound: Vec::new() };
            row.require(&[subject], std::slice::from_ref(pattern));
            row
        });
        let result = match self.tree(rows.collect(), &mut vec![false; arms.len()]) {
            Some(tree) => self.grow(tree, &mut bodies.into_iter().map(Some).collect(), &missing),
            None => self.in_turn(&patterns, bodies, &self.local(subject, span), missing),
        };
        Ok(build::block(statements, result, span))
    }

    fn tree(&mut self, mut rows: Vec<Row>, reached: &mut [bool]) -> Option<Tree> {
        let Some(first) = rows.first_mut() else { return Some(Tree::Missing) };
        let Some(&(part, _)) = first.tests.last() else {
            let is_new = !std::mem::replace(&mut reached[first.arm], true);
            return is_new.then(|| Tree::Arm(first.arm, std::mem::take(&mut first.bound)));
        };
        let ty = self.locals[part].ty.clone();
        if let Type::Pair(first, second) = &ty {
            let halves = [first, second].map(|ty| self.fresh(None, (**ty).clone()));
            for row in &mut rows {
                if let Some(CheckedPattern::Pair(patterns)) = row.take_test(part) {
                    row.require(&halves, &patterns[..]);
                }
            }
            return Some(Tree::Split(part, halves, Box::new(self.tree(rows, reached)?)));
        }
        let fields = self.field_locals(&ty);
        let mut groups = vec![Vec::new(); fields.len()];
        for mut row in rows {
            match row.take_test(part) {
                Some(CheckedPattern::Tag(tag, patterns)) if patterns.len() > fields[*tag].len() => {
                    return None;
                }
                Some(CheckedPattern::Tag(tag, patterns)) => {
                    row.require(&fields[*tag], patterns);
                    groups[*tag].push(row);
                }
                _ => groups.iter_mut().for_each(|group| group.push(row.clone())),
            }
        }
        let arms = fields.into_iter().zip(groups);
        let arms = arms.map(|(fields, group)| Some((fields, self.tree(group, reached)?)));
        Some(Tree::Switch(part, arms.collect::<Option<_>>()?))
    }

    fn grow(&self, tree: Tree, bodies: &mut Vec<Option<Expr>>, missing: &Expr) -> Expr {
        let span = missing.span;
        match tree {
            Tree::Missing => missing.clone(),
            Tree::Arm(arm, bound) => {
                let body = bodies[arm].take().expect("a tree reaches an arm once");
                let lets = bound
                    .into_iter()
                    .map(|(name, part)| Statement::Let(name, self.local(part, span)));
                let span = body.span;
                build::block(lets.collect(), body, span)
            }
            Tree::Split(pair, locals, rest) => {
                let halves = locals.into_iter().zip(build::halves(&self.local(pair, span)));
                let lets = halves.map(|(local, half)| Statement::Let(local, half)).collect();
                build::block(lets, self.grow(*rest, bodies, missing), span)
            }
            Tree::Switch(part, arms) => {
                let subject = self.local(part, span);
                let mut arms = arms
                    .into_iter()
                    .map(|(fields, tree)| (fields, self.grow(tree, bodies, missing)));
                if subject.ty == Type::Bool {
                    let mut next = || arms.next().expect("a boolean has two values").1;
                    return build::choice(subject, next(), next(), span);
                }
                node(Kind::Case(Box::new(subject), arms.collect()), missing.ty.clone(), span)
            }
        }
    }

    fn in_turn(
        &mut self,
        patterns: &[CheckedPattern],
        bodies: Vec<Expr>,
        subject: &Expr,
        missing: Expr,
    ) -> Expr {
        patterns.iter().zip(bodies).rfold(missing, |otherwise, (pattern, body)| {
            let (span, mut statements) = (body.span, Vec::new());
            self.unpack(pattern, subject.clone(), &mut statements);
            let body = build::block(statements, body, span);
            match self.test(pattern, subject) {
                Some(test) => build::choice(test, body, otherwise, subject.span),
                None => body,
            }
        })
    }
}
