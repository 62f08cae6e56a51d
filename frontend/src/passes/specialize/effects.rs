//! Staging of measures and loops: the forms that write statements with effects or with blocks.

use std::sync::Arc;

use super::machine::{Flow, Machine};
use super::skeleton::Skeleton;
use super::stage::{Code, Stager, all, bounds, code, element};
use super::value::{Value, outcome};
use crate::core::{Expr, Kind};
use crate::ir::{Literal, Op, Operand, Statement};
use crate::types::Type;

fn halves(ty: &Type) -> (Arc<Type>, Arc<Type>) {
    let Type::Pair(first, second) = outcome(ty) else { unreachable!("a measure of pairs") };
    (first.clone(), second.clone())
}

impl Stager<'_> {
    /// Code that runs a measure, or takes an expectation.
    pub fn measure(&mut self, expr: &Expr) -> Code {
        let span = expr.span;
        match &expr.kind {
            Kind::Return(value) => self.value(value),
            Kind::Distribution(family, parameters) => {
                let (family, parameters) = (*family, self.values(parameters));
                let entry = family.entry();
                let skeletons: Vec<_> = entry
                    .parameters
                    .iter()
                    .map(|parameter| Skeleton::boundary(&parameter.ty))
                    .collect();
                let outcome = Skeleton::boundary(&entry.outcome);
                code(move |machine, frame| {
                    let mut operands = Vec::new();
                    for (value, skeleton) in
                        all(&parameters, machine, frame)?.iter().zip(&skeletons)
                    {
                        operands.extend(machine.at(span).leaves(value, skeleton)?);
                    }
                    Ok(machine.at(span).emit(Op::Draw(family, operands), &outcome))
                })
            }
            Kind::Factor(weight) => {
                let weight = self.value(weight);
                code(move |machine, frame| {
                    match weight(machine, frame)?.operand() {
                        Operand::Literal(Literal::Prob(0.0)) => machine.at(span).reject()?,
                        Operand::Literal(Literal::Prob(1.0)) => {}
                        weight => drop(machine.at(span).builder.emit(Op::Factor(weight), [])),
                    }
                    Ok(Value::unit())
                })
            }
            Kind::Reject => code(move |machine, _| machine.at(span).reject()),
            Kind::Plus(arms) => {
                let arms: Vec<Code> = arms.iter().map(|arm| self.natural(arm)).collect();
                code(move |machine, frame| {
                    machine.at(span).plus(arms.len(), &mut |machine, arm| arms[arm](machine, frame))
                })
            }
            Kind::Observe(measure, value) => {
                let (ty, measure, value) =
                    (value.ty.clone(), self.natural(measure), self.value(value));
                code(move |machine, frame| {
                    let value = value(machine, frame)?;
                    machine.at(span).observe(&ty, &value, |machine| measure(machine, frame))?;
                    Ok(value)
                })
            }
            Kind::Disintegrate(measure, value) => {
                let (ty, rest) = halves(&measure.ty);
                let both = Skeleton::boundary(outcome(&measure.ty));
                let (measure, value) = (self.natural(measure), self.value(value));
                code(move |machine, frame| {
                    let value = value(machine, frame)?;
                    let target = machine.at(span).leaves(&value, &Skeleton::boundary(&ty))?;
                    machine.builder.open();
                    let body = machine.finish(&both, |machine| measure(machine, frame))?;
                    let op = Op::Observe { ty: (*ty).clone(), target, body, reaches_out: false };
                    Ok(machine.emit(op, &Skeleton::boundary(&rest)))
                })
            }
            Kind::Expect { variable, measure, integrand } => {
                let (measure, slot) = (self.natural(measure), self.bind(*variable));
                let (skeleton, integrand) =
                    (Skeleton::boundary(&integrand.ty), self.value(integrand));
                code(move |machine, frame| {
                    machine.at(span).builder.open();
                    let body = machine.finish(&skeleton, |machine| {
                        frame[slot] = measure(machine, frame)?;
                        integrand(machine, frame)
                    })?;
                    Ok(machine.emit(Op::Expect(body), &skeleton))
                })
            }
            _ => unreachable!("the other forms are staged as expressions"),
        }
    }

    /// Code for a loop.
    pub fn iteration(&mut self, expr: &Expr) -> Code {
        let (ty, span) = (expr.ty.clone(), expr.span);
        match &expr.kind {
            Kind::Array { index, size, element: body } | Kind::Plate { index, size, body } => {
                let (size, slot, name) = (self.value(size), self.bind(*index), self.name(*index));
                let is_plate = matches!(expr.kind, Kind::Plate { .. });
                let body = if is_plate { self.natural(body) } else { self.value(body) };
                let element = element(&ty);
                code(move |machine, frame| {
                    let size = size(machine, frame)?.operand();
                    machine.at(span).plate(size, &name, &element, &mut |machine, index| {
                        frame[slot] = index.into();
                        body(machine, frame)
                    })
                })
            }
            Kind::Chain { state, index, start, steps, body } => {
                let (round, round_name) = (self.bind(*index), self.name(*index));
                let (start, steps) = (self.value(start), self.value(steps));
                let (slot, name, body) = (self.bind(*state), self.name(*state), self.natural(body));
                let output = element(&halves(&ty).0);
                code(move |machine, frame| {
                    let (start, steps) = (start(machine, frame)?, steps(machine, frame)?.operand());
                    machine.at(span).chain(
                        steps,
                        &start,
                        &name,
                        &output,
                        &mut |machine, (index, state)| {
                            frame[round] = index.into();
                            if let Some(name) = &round_name {
                                machine.name(&frame[round], name, 0);
                            }
                            frame[slot] = state;
                            body(machine, frame)
                        },
                    )
                })
            }
            Kind::Reduce { combine, zero, array } => {
                let (ty, parts) = (combine.ty.clone(), self.values([&**combine, zero, array]));
                code(move |machine, frame| {
                    let parts = all(&parts, machine, frame)?;
                    machine.at(span).reduce(&parts[0], &ty, parts[1].clone(), &parts[2])
                })
            }
            Kind::Fold { fold, index, lo, hi, term } => {
                let (fold, range) = (*fold, [self.value(lo), self.value(hi)]);
                let (slot, name, term) = (self.bind(*index), self.name(*index), self.value(term));
                code(move |machine, frame| {
                    let range = bounds(&range, machine, frame)?;
                    machine.at(span).fold(fold, range, &name, &ty, &mut |machine, index| {
                        frame[slot] = index.into();
                        term(machine, frame)
                    })
                })
            }
            Kind::Integral { variable, lo, hi, integrand } => {
                let range = [self.value(lo), self.value(hi)];
                let (slot, binding) =
                    (self.bind(*variable), self.program.locals[*variable].clone());
                let (skeleton, integrand) = (Skeleton::boundary(&ty), self.value(integrand));
                code(move |machine, frame| {
                    let (lo, hi) = bounds(&range, machine, frame)?;
                    machine.at(span).builder.open();
                    let variable = machine.fresh(&binding.name, binding.ty.clone());
                    frame[slot] = Operand::from(variable).into();
                    let body = machine.finish(&skeleton, |machine| integrand(machine, frame))?;
                    Ok(machine.emit(Op::Integral { lo, hi, variable, body }, &skeleton))
                })
            }
            _ => unreachable!("the other forms are not loops"),
        }
    }
}

impl Machine<'_> {
    /// Weights by a measure's density at a value. If it ends in a primitive draw, that is a score.
    fn observe(
        &mut self,
        ty: &Type,
        value: &Value,
        measure: impl FnOnce(&mut Self) -> Flow<Value>,
    ) -> Flow<()> {
        let skeleton = Skeleton::boundary(ty);
        let target = self.leaves(value, &skeleton)?;
        self.builder.open();
        let mut body = self.finish(&skeleton, measure)?;
        let is_result = |last: &mut Statement| {
            matches!(last.op, Op::Draw(..)) && body.results == [Operand::Var(last.outs[0])]
        };
        if let Some(Statement { op: Op::Draw(family, parameters), span, .. }) =
            body.statements.pop_if(is_result)
        {
            body.statements.into_iter().for_each(|statement| self.builder.push(statement));
            let op = Op::Score { family, parameters, value: target[0] };
            self.builder.push(Statement { outs: Vec::new(), op, span });
        } else {
            self.builder.emit(Op::Observe { ty: ty.clone(), target, body, reaches_out: true }, []);
        }
        Ok(())
    }
}
