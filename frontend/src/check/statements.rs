//! Blocks and their statements.

use super::patterns::CheckedPattern;
use super::{Checker, build, messages};
use crate::core::{Expr, Kind, Statement};
use crate::source::{Result, Span};
use crate::syntax::ast::{self, Def, Pattern};
use crate::types::Type;

/// Whether nothing is lost by ignoring a measure's outcome: it is `()`, or what was observed.
fn only_weighs(measure: &Expr) -> bool {
    match &measure.kind {
        Kind::Observe(..) | Kind::Reject | Kind::Fail(..) => true,
        Kind::Block(_, last) | Kind::Plate { body: last, .. } => only_weighs(last),
        Kind::If(_, then, otherwise) => only_weighs(then) && only_weighs(otherwise),
        Kind::Case(_, arms) => arms.iter().all(|(_, arm)| only_weighs(arm)),
        _ => matches!(&measure.ty, Type::Measure(outcome) if *outcome.innermost() == Type::Unit),
    }
}

impl Checker {
    /// A block that begins with the statements `done`.
    pub fn block(
        &mut self,
        mut done: Vec<Statement>,
        statements: &[ast::Statement],
        result: &ast::Expr,
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        let mark = self.scope.mark();
        for statement in statements {
            self.statement(statement, &mut done)?;
        }
        let mut result = self.expr(result, want)?;
        self.scope.restore(mark);
        if done
            .iter()
            .any(|statement| matches!(statement, Statement::Draw(..) | Statement::Guard(_)))
        {
            result = self.measure(result, messages::AFTER_A_DRAW)?;
        }
        Ok(build::block(done, result, span))
    }

    pub fn statement(
        &mut self,
        statement: &ast::Statement,
        done: &mut Vec<Statement>,
    ) -> Result<()> {
        match statement {
            ast::Statement::Data(data) => self.declare(data),
            ast::Statement::Def(def) => self.define(def, done),
            ast::Statement::Let(Pattern::Binder(binder), value) => {
                let value = self.infer(value)?;
                done.push(Statement::Let(self.bind(binder, value.ty.clone()), value));
                Ok(())
            }
            ast::Statement::Let(pattern, value) => {
                let value = self.infer(value)?;
                self.let_pattern(pattern, value, done)
            }
            ast::Statement::Plate(plate) => {
                let plate = self.expr(plate, None)?;
                if !only_weighs(&plate) {
                    return Err(messages::unused_plate(plate.span));
                }
                let (plate, ty) = self.outcome(plate, messages::DRAWN_FROM)?;
                done.push(Statement::Draw(self.fresh(None, ty), plate));
                Ok(())
            }
            ast::Statement::Draw(pattern, measure) => {
                let measure = self.expr(measure, None)?;
                let (measure, ty) = self.outcome(measure, messages::DRAWN_FROM)?;
                if let Pattern::Binder(binder) = pattern {
                    done.push(Statement::Draw(self.bind(binder, ty), measure));
                    return Ok(());
                }
                let (outcome, span) = (self.fresh(None, ty), measure.span);
                done.push(Statement::Draw(outcome, measure));
                self.let_pattern(pattern, self.local(outcome, span), done)
            }
        }
    }

    pub fn let_pattern(
        &mut self,
        pattern: &Pattern,
        value: Expr,
        done: &mut Vec<Statement>,
    ) -> Result<()> {
        let pattern = self.pattern(pattern, &value.ty)?;
        if let (CheckedPattern::Tag(0, _), Type::Bool) = (&pattern, &value.ty) {
            done.push(Statement::Guard(value));
        } else {
            let span = value.span;
            let subject = self.share(value, done);
            let subject = self.local(subject, span);
            done.extend(self.test(&pattern, &subject).map(Statement::Guard));
            self.unpack(&pattern, subject, done);
        }
        Ok(())
    }

    fn define(&mut self, def: &Def, done: &mut Vec<Statement>) -> Result<()> {
        let takes = def.parameters.iter().map(|parameter| self.resolve(&parameter.ty));
        let takes = takes.collect::<Result<Vec<_>>>()?;
        let gives = def.result.as_ref().map(|ty| self.resolve(ty)).transpose()?;
        let itself = match &gives {
            _ if !def.is_recursive => None,
            Some(gives) if !takes.is_empty() => {
                let ty =
                    takes.iter().cloned().rfold(gives.clone(), |rest, ty| Type::function(ty, rest));
                Some(self.bind(&def.name, ty))
            }
            _ => return Err(messages::incomplete_recursion(&def.name)),
        };
        let mark = self.scope.mark();
        let parameters = def.parameters.iter().zip(takes);
        let parameters: Vec<_> =
            parameters.map(|(parameter, ty)| self.bind(&parameter.name, ty)).collect();
        let body = match &gives {
            Some(ty) => self.check(&def.body, ty),
            None => self.infer(&def.body),
        };
        let body = body.map_err(|error| messages::in_definition(error, &def.name))?;
        self.scope.restore(mark);
        let span = def.name.span.to(body.span);
        let function = parameters
            .into_iter()
            .rfold(body, |body, parameter| self.lambda(parameter, body, span));
        done.push(match itself {
            Some(itself) => Statement::Recursive(itself, function),
            None => Statement::Let(self.bind(&def.name, function.ty.clone()), function),
        });
        Ok(())
    }
}
