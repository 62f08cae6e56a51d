//! Checks a pattern, and turns one pattern alone into a test and some projections.

use super::build::{self, node, truth};
use super::scope::Entry;
use super::{Checker, messages};
use crate::core::{Expr, Kind, Local, Statement};
use crate::source::{Result, Span};
use crate::syntax::ast::{Pattern, Word};
use crate::tables::Prim;
use crate::types::Type;

/// A checked pattern.
pub enum CheckedPattern {
    Any(Option<Local>),
    Pair(Box<[CheckedPattern; 2]>),
    /// For a boolean, `true` is 0.
    Tag(usize, Vec<CheckedPattern>),
}

impl CheckedPattern {
    fn binds(&self) -> bool {
        match self {
            CheckedPattern::Any(local) => local.is_some(),
            CheckedPattern::Pair(parts) => parts.iter().any(CheckedPattern::binds),
            CheckedPattern::Tag(_, fields) => fields.iter().any(CheckedPattern::binds),
        }
    }
}

/// The tag that a name stands for in a type. `true` is `inl ()`, and `false` is `inr ()`.
fn tag_of(name: &str, ty: &Type) -> Option<usize> {
    let side = match name {
        "true" | "left" | "inl" => Some(0),
        "false" | "right" | "inr" => Some(1),
        _ => None,
    };
    match ty {
        Type::Bool => side,
        Type::Sum(sum) => {
            (sum.constructors.iter().position(|constructor| &*constructor.name == name))
                .or(side.filter(|_| &*sum.name == "either" && sum.constructors.len() == 2))
        }
        _ => None,
    }
}

impl Checker {
    /// Brings the pattern's variables into scope.
    pub fn pattern(&mut self, pattern: &Pattern, ty: &Type) -> Result<CheckedPattern> {
        match pattern {
            Pattern::Tuple(parts, span) => self.tuple_pattern(parts, ty, *span),
            Pattern::Constructor(word, parts)
                if &*word.name == "pair" && !matches!(ty, Type::Sum(_)) =>
            {
                self.tuple_pattern(parts, ty, word.span)
            }
            Pattern::Constructor(word, fields) => self.tag_pattern(word, fields, ty),
            Pattern::Name(word) | Pattern::Binder(word) => {
                let is_own = matches!(ty, Type::Sum(sum) if sum.constructors.iter().any(|c| c.name == word.name && c.fields.is_empty()));
                match (&*word.name, self.scope.value(&word.name)) {
                    ("_", _) => Ok(CheckedPattern::Any(None)),
                    ("true" | "false" | "nothing", _) | (_, Some(Entry::Constructor(..))) => {
                        self.tag_pattern(word, &[], ty)
                    }
                    _ if is_own => self.tag_pattern(word, &[], ty),
                    _ => Ok(CheckedPattern::Any(Some(self.bind(word, ty.clone())))),
                }
            }
        }
    }

    fn tuple_pattern(
        &mut self,
        parts: &[Pattern],
        ty: &Type,
        span: Span,
    ) -> Result<CheckedPattern> {
        match (parts, ty) {
            ([], Type::Unit) => Ok(CheckedPattern::Any(None)),
            ([only], _) => self.pattern(only, ty),
            ([head, rest @ ..], Type::Pair(a, b)) => {
                let halves = [self.pattern(head, a)?, self.tuple_pattern(rest, b, span)?];
                Ok(CheckedPattern::Pair(Box::new(halves)))
            }
            _ => Err(messages::tuple_pattern(span, parts.len(), ty)),
        }
    }

    fn tag_pattern(
        &mut self,
        word: &Word,
        fields: &[Pattern],
        ty: &Type,
    ) -> Result<CheckedPattern> {
        if (&*word.name, fields.len(), ty) == ("unit", 0, &Type::Unit) {
            return Ok(CheckedPattern::Any(None));
        }
        let tag = tag_of(&word.name, ty).ok_or_else(|| messages::foreign_constructor(word, ty))?;
        let is_truth = matches!(&*word.name, "true" | "false");
        let types = match ty {
            Type::Sum(sum) => &sum.constructors[tag].fields[..],
            _ if is_truth => &[],
            _ => &[Type::Unit],
        };
        let patterns = match (fields, types) {
            ([], [Type::Unit]) => vec![CheckedPattern::Any(None)],
            ([], [_]) if is_truth => return Err(messages::foreign_constructor(word, ty)),
            ([_, _, ..], [only]) => vec![self.tuple_pattern(fields, only, word.span)?],
            _ if fields.len() != types.len() => {
                return Err(messages::pattern_arity(word, types.len(), fields.len()));
            }
            _ => (fields.iter().zip(types))
                .map(|(field, ty)| self.pattern(field, ty))
                .collect::<Result<_>>()?,
        };
        if *ty != Type::Bool {
            return Ok(CheckedPattern::Tag(tag, patterns));
        }
        // A boolean has no fields, so a variable for its `()` is a field that nothing fills.
        Ok(CheckedPattern::Tag(tag, patterns.into_iter().filter(CheckedPattern::binds).collect()))
    }

    /// New variables for the fields of each constructor.
    pub fn field_locals(&mut self, ty: &Type) -> Vec<Vec<Local>> {
        let Type::Sum(sum) = ty else { return vec![Vec::new(); 2] };
        (sum.constructors.iter())
            .map(|c| c.fields.iter().map(|ty| self.fresh(None, ty.clone())).collect())
            .collect()
    }

    /// A `Case` whose arm `tag` is made from its fields, and whose other arms are `otherwise`.
    fn one_arm(
        &mut self,
        subject: &Expr,
        tag: usize,
        otherwise: Kind,
        arm: impl FnOnce(&mut Self, Vec<Expr>) -> Expr,
    ) -> Expr {
        let (locals, span) = (self.field_locals(&subject.ty), subject.span);
        let chosen = arm(self, locals[tag].iter().map(|&local| self.local(local, span)).collect());
        let ty = chosen.ty.clone();
        let otherwise = node(otherwise, ty.clone(), span);
        let mut arms: Vec<_> =
            locals.into_iter().map(|fields| (fields, otherwise.clone())).collect();
        arms[tag].1 = chosen;
        node(Kind::Case(Box::new(subject.clone()), arms), ty, span)
    }

    /// Whether a variable matches, or `None` if it must.
    pub fn test(&mut self, pattern: &CheckedPattern, subject: &Expr) -> Option<Expr> {
        let span = subject.span;
        match (pattern, &subject.ty) {
            (CheckedPattern::Any(_), _) => None,
            (CheckedPattern::Pair(patterns), _) => {
                self.test_all(&patterns[..], build::halves(subject).into())
            }
            (CheckedPattern::Tag(tag, patterns), Type::Sum(sum)) => {
                let mut can_fail = sum.constructors.len() > 1;
                let test =
                    self.one_arm(subject, *tag, truth(false, span).kind, |checker, fields| {
                        let inner = checker.test_all(patterns, fields);
                        can_fail |= inner.is_some();
                        inner.unwrap_or_else(|| truth(true, span))
                    });
                can_fail.then_some(test)
            }
            (CheckedPattern::Tag(0, _), _) => Some(subject.clone()),
            (CheckedPattern::Tag(..), _) => {
                Some(build::prim(Prim::Not, vec![subject.clone()], span))
            }
        }
    }

    fn test_all(&mut self, patterns: &[CheckedPattern], parts: Vec<Expr>) -> Option<Expr> {
        let tests = patterns.iter().zip(parts).filter_map(|(pattern, part)| {
            let (span, mut statements) = (part.span, Vec::new());
            let part = self.share(part, &mut statements);
            Some(build::block(statements, self.test(pattern, &self.local(part, span))?, span))
        });
        tests.collect::<Vec<_>>().into_iter().rev().reduce(|rest, first| {
            let span = first.span;
            build::choice(first, rest, truth(false, span), span)
        })
    }

    /// Binds the pattern's variables to the parts of a value that is known to match.
    pub fn unpack(&mut self, pattern: &CheckedPattern, value: Expr, done: &mut Vec<Statement>) {
        let span = value.span;
        match pattern {
            CheckedPattern::Any(local) => {
                done.extend(local.map(|local| Statement::Let(local, value)))
            }
            CheckedPattern::Pair(patterns) => {
                let whole = self.share(value, done);
                for (pattern, half) in patterns.iter().zip(build::halves(&self.local(whole, span)))
                {
                    self.unpack(pattern, half, done);
                }
            }
            CheckedPattern::Tag(tag, patterns) => {
                let whole = self.share(value, done);
                let whole = self.local(whole, span);
                for (position, pattern) in
                    patterns.iter().enumerate().filter(|(_, pattern)| pattern.binds())
                {
                    let unreached = Kind::Fail(messages::NO_ARM.into(), Vec::new());
                    let field = match whole.ty {
                        Type::Bool => node(Kind::Unit, Type::Unit, span),
                        _ => self.one_arm(&whole, *tag, unreached, |_, mut fields| {
                            fields.swap_remove(position)
                        }),
                    };
                    self.unpack(pattern, field, done);
                }
            }
        }
    }
}
