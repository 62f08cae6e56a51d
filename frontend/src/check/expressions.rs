//! Names, calls and the plain forms of expression.

use super::arithmetic::{parse_number, two};
use super::arrays::ArrayFunction;
use super::build::{self, literal, node};
use super::builtins::{BUILTINS, Builtin, combiner};
use super::scope::Entry;
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind};
use crate::ir::Literal;
use crate::source::{Result, Span};
use crate::syntax::ast::{self, Form, Operator, Parameter};
use crate::tables::Family;
use crate::types::{Name, Type};

/// What the context wants of a part of a value.
pub fn wanted_part(want: Option<&Type>, position: usize) -> Option<&Type> {
    want?.parts().get(position).copied()
}

impl Checker {
    pub fn check(&mut self, syntax: &ast::Expr, ty: &Type) -> Result<Expr> {
        let expr = self.expr(syntax, Some(ty))?;
        self.convert(expr, ty)
    }

    /// The expression at its own type, without holes.
    pub fn infer(&mut self, syntax: &ast::Expr) -> Result<Expr> {
        let expr = self.expr(syntax, None)?;
        self.settle(expr)
    }

    /// The expression at its own type. `want` only guides powers, chains, and built-ins that lack
    /// arguments.
    pub fn expr(&mut self, syntax: &ast::Expr, want: Option<&Type>) -> Result<Expr> {
        let span = syntax.span;
        match &syntax.form {
            Form::Name(_) | Form::Call(..) => self.call(syntax, want),
            Form::Number(text) => parse_number(text, span),
            Form::Infinity => Ok(literal(Literal::Prob(f64::INFINITY), span)),
            Form::Text(_) => Err(messages::stray_text(span)),
            Form::Tuple(parts) => self.tuple(parts, want, span),
            Form::List(elements) => self.list(elements, want, span),
            Form::Index(array, subscripts) => self.index(array, subscripts, span),
            Form::Negate(operand) => {
                let operand = vec![self.expr(operand, None)?];
                self.broadcast(operand, span, &mut |this, mut x| this.negate(x.remove(0), span))
            }
            Form::Signed(operand) => self.expr(operand, None).and_then(|x| self.with_sign(x, "+")),
            Form::Operators(first, rest) => self.operators(first, rest, want, span),
            Form::Annotated(inner, ty) => self.resolve(ty).and_then(|ty| self.check(inner, &ty)),
            Form::Return(outcome) => self.unit_measure(outcome, want, span),
            Form::If(parts) => self.choice(parts, want, span),
            Form::Match(subject, arms) => self.matching(subject, arms, want, span),
            Form::Function(parameter, body) => self.function(parameter, body, want, span),
            Form::Block(statements, result) => {
                self.block(Vec::new(), statements, result, want, span)
            }
            Form::Loop(kind, binder, parts) => self.looping(*kind, binder, parts, want, span),
            Form::Chain(state, index, parts) => {
                self.chain((state, index.as_ref()), parts, want, span)
            }
            Form::Bucket(index, bounds, reducer) => self.bucket(index, bounds, reducer, span),
        }
    }

    /// Refuses what is not a measure.
    pub fn measure(&mut self, expr: Expr, role: &str) -> Result<Expr> {
        match &expr.ty {
            Type::Measure(_) => Ok(expr),
            ty if lattice::is_hole(ty) => self.convert(expr, &Type::measure(lattice::hole())),
            _ => Err(messages::not_a_measure(&expr, role)),
        }
    }

    /// A measure without holes, and the type of its outcomes.
    pub fn outcome(&mut self, expr: Expr, role: &str) -> Result<(Expr, Type)> {
        let measure = self.measure(expr, role)?;
        let measure = self.settle(measure)?;
        let outcome = measure.ty.parts()[0].clone();
        Ok((measure, outcome))
    }

    /// An array without holes, and the type of its elements.
    pub fn array(&mut self, expr: Expr, role: &str) -> Result<(Expr, Type)> {
        let array = self.settle(expr)?;
        match array.ty.element().cloned() {
            Some(element) => Ok((array, element)),
            None => Err(messages::must_be(&array, role, "an array")),
        }
    }

    fn tuple(&mut self, parts: &[ast::Expr], mut want: Option<&Type>, span: Span) -> Result<Expr> {
        let Some((last, others)) = parts.split_last() else {
            return Ok(node(Kind::Unit, Type::Unit, span));
        };
        if parts.len() > super::MAX_TYPE_SIZE / 2 {
            return Err(messages::type_too_large(span));
        }
        let mut firsts = Vec::new();
        for part in others {
            firsts.push(self.expr(part, wanted_part(want, 0))?);
            want = wanted_part(want, 1);
        }
        let tuple = firsts.into_iter().rfold(self.expr(last, want)?, |rest, first| {
            let span = first.span.to(last.span);
            build::pair(first, rest, span)
        });
        Ok(Expr { span, ..tuple })
    }

    fn list(&mut self, elements: &[ast::Expr], want: Option<&Type>, span: Span) -> Result<Expr> {
        let want = wanted_part(want, 0);
        let elements =
            elements.iter().map(|element| self.expr(element, want)).collect::<Result<_>>()?;
        let (elements, ty) = self.unify(elements, "the elements of an array")?;
        Ok(node(Kind::ArrayLiteral(elements), Type::array(ty), span))
    }

    fn unit_measure(
        &mut self,
        outcome: &ast::Expr,
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        let Form::Operators(first, rest) = &outcome.form else {
            return Ok(build::unit_measure(self.expr(outcome, wanted_part(want, 0))?, span));
        };
        if rest[0].0 != Operator::Plus {
            return Ok(build::unit_measure(self.expr(outcome, None)?, span));
        }
        // `return` reaches as far as it can, but `return 0 <|> m` can only mean `(return 0) <|> m`.
        let first = self.expr(first, None)?;
        let is_whole = matches!(first.ty, Type::Measure(_));
        let first_span = span.to(first.span);
        let mut arms = vec![if is_whole { first } else { build::unit_measure(first, first_span) }];
        for (_, arm) in rest {
            arms.push(self.expr(arm, None)?);
        }
        let sum = self.plus(arms, span)?;
        Ok(if is_whole { build::unit_measure(sum, span) } else { sum })
    }

    fn choice(&mut self, parts: &[ast::Expr; 3], want: Option<&Type>, span: Span) -> Result<Expr> {
        let condition = self.check(&parts[0], &Type::Bool)?;
        let arms = vec![self.expr(&parts[1], want)?, self.expr(&parts[2], want)?];
        let [then, otherwise] = two(self.unify(arms, "the branches of an `if`")?.0);
        Ok(build::choice(condition, then, otherwise, span))
    }

    fn function(
        &mut self,
        parameter: &Parameter,
        body: &ast::Expr,
        want: Option<&Type>,
        span: Span,
    ) -> Result<Expr> {
        let (ty, mark) = (self.resolve(&parameter.ty)?, self.scope.mark());
        let parameter = self.bind(&parameter.name, ty);
        let body = self.expr(body, wanted_part(want, 1))?;
        self.scope.restore(mark);
        Ok(self.lambda(parameter, body, span))
    }

    /// A name or a call. `f(a)(b)` is `f(a, b)`, and `f()` is `f`.
    fn call(&mut self, syntax: &ast::Expr, want: Option<&Type>) -> Result<Expr> {
        let (mut head, mut arguments, span) = (syntax, Vec::new(), syntax.span);
        let unit = ast::Expr { form: Form::Tuple(Vec::new()), span };
        while let Form::Call(function, last) = &head.form {
            arguments.extend(last.iter().rev());
            head = function;
        }
        arguments.reverse();
        // `inl ()` parses as a call with no arguments, but means `inl` of the unit value.
        let is_injection =
            |name: &Name| matches!(&**name, "inl" | "inr") && self.scope.value(name).is_none();
        if arguments.is_empty()
            && head != syntax
            && matches!(&head.form, Form::Name(name) if is_injection(name))
        {
            arguments.push(&unit);
        }
        let (mut function, taken) = match &head.form {
            Form::Name(name) => self.named(name, head.span, &arguments, want, span)?,
            _ if arguments.is_empty() => (self.expr(head, want)?, 0),
            _ => (self.infer(head)?, 0),
        };
        for (position, argument) in arguments.iter().enumerate().skip(taken) {
            let Type::Function(parameter, _) = function.ty.clone() else {
                return Err(messages::too_many_arguments(
                    head,
                    position,
                    argument.span,
                    &function.ty,
                ));
            };
            let argument = self.check(argument, &parameter)?;
            function = build::apply(self.settle(function)?, argument, span);
        }
        Ok(function)
    }

    /// What a name stands for, and how many of the arguments that has used up.
    fn named(
        &mut self,
        name: &Name,
        name_span: Span,
        arguments: &[&ast::Expr],
        want: Option<&Type>,
        span: Span,
    ) -> Result<(Expr, usize)> {
        let builtin = match self.scope.value(name) {
            Some(&Entry::Local(local)) => {
                self.mentions[local] += 1;
                return Ok((self.local(local, name_span), 0));
            }
            Some(Entry::Constructor(sum, tag)) => Builtin::Constructor(sum.clone(), *tag),
            Some(&Entry::Intrinsic(prim)) => Builtin::Prim(prim),
            _ => BUILTINS.get(&**name).cloned().ok_or_else(|| {
                let known = self.scope.names(false).chain(BUILTINS.keys().copied());
                messages::unknown_name(name_span, name, known)
            })?,
        };
        match (&builtin, arguments) {
            (Builtin::Error, [ast::Expr { form: Form::Text(text), .. }, shown @ ..]) => {
                Ok((self.error(text, shown, span)?, arguments.len()))
            }
            (Builtin::Family(Family::Lebesgue), [])
                if !matches!(want, Some(Type::Function(..))) =>
            {
                Ok((self.expand("lebesgue(-∞, ∞)", [], &[], span)?, 0))
            }
            _ => self.saturate(&builtin, name, arguments, want, span),
        }
    }

    /// `error("…", a, b)`, whose text shows the numbers at `{0}` and `{1}`.
    fn error(&mut self, text: &str, shown: &[&ast::Expr], span: Span) -> Result<Expr> {
        let mut numbers = Vec::new();
        for (position, syntax) in shown.iter().enumerate() {
            if position > 1 || !text.contains(&format!("{{{position}}}")) {
                return Err(messages::not_shown(syntax.span));
            }
            let number = self.expr(syntax, None)?;
            numbers.push(self.numeric(number, "error")?);
        }
        Ok(node(Kind::Fail(text.into(), numbers), lattice::hole(), span))
    }

    /// Applies a built-in, inside functions that take the arguments which are missing.
    fn saturate(
        &mut self,
        builtin: &Builtin,
        name: &str,
        given: &[&ast::Expr],
        mut want: Option<&Type>,
        span: Span,
    ) -> Result<(Expr, usize)> {
        let usual = builtin.usual_parameters();
        let given = &given[..given.len().min(usual.len())];
        let mut arguments = self.arguments(builtin, given, want)?;
        let mut missing = Vec::new();
        for usual in &usual[given.len()..] {
            want = want.filter(|ty| matches!(ty, Type::Function(..)));
            missing.push(self.fresh(None, wanted_part(want, 0).unwrap_or(usual).clone()));
            want = wanted_part(want, 1);
        }
        arguments.extend(missing.iter().map(|&parameter| self.local(parameter, span)));
        let body = self.broadcast_builtin(builtin, name, arguments, span)?;
        let function =
            missing.into_iter().rfold(body, |body, parameter| self.lambda(parameter, body, span));
        Ok((function, given.len()))
    }

    fn arguments(
        &mut self,
        builtin: &Builtin,
        given: &[&ast::Expr],
        want: Option<&Type>,
    ) -> Result<Vec<Expr>> {
        match (builtin, given) {
            (Builtin::Reduce | Builtin::OfArrays(ArrayFunction::Fold), [combine, zero, array]) => {
                let (zero, array) = (self.expr(zero, None)?, self.expr(array, None)?);
                let ty = array.ty.element().and_then(|element| lattice::join(element, &zero.ty));
                let want = ty.map(|ty| combiner(&lattice::fill_holes(&ty)));
                Ok(vec![self.expr(combine, want.as_ref())?, zero, array])
            }
            _ => {
                let want = want.filter(|_| matches!(builtin, Builtin::Identity | Builtin::Weight));
                given.iter().map(|argument| self.expr(argument, want)).collect()
            }
        }
    }
}
