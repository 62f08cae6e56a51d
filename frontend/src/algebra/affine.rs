//! Subscripts as affine functions of their loop's index.
//!
//! ```text
//! plate i of n: x[int2nat(size(x) - 1 - i)]      starts at size(x) - 1, and steps by -1
//! ```

use super::term::Kind;
use super::{Algebra, Factor, Form, Role, Term, Writer};
use crate::analysis::{Definitions, Dependence, Facts};
use crate::ir::builder::Builder;
use crate::ir::{Literal, Loop, Op, Operand, Var, Vars};
use crate::tables::Prim;
use crate::types::Type;

/// `start + step × index`.
pub struct Affine {
    start: Term,
    pub step: i64,
}

impl Affine {
    /// The start, if that is a constant and the step is 1.
    pub fn offset(&self) -> Option<i64> {
        self.start.constant().filter(|_| self.step == 1).map(|start| start as i64)
    }
}

/// Reads the whole numbers in one plate or chain.
pub struct Subscripts<'a> {
    pub the_loop: Loop<'a>,
    locals: Definitions<'a>,
    /// What may differ from one iteration to the next.
    changing: Dependence<bool>,
}

impl<'a> Subscripts<'a> {
    pub fn of(op: &'a Op) -> Option<Self> {
        let the_loop = Loop::of(op)?;
        let mut binders: Vec<Var> = op.binders().into_iter().copied().collect();
        the_loop.body.for_each_statement(&mut |inner| binders.extend(inner.op.binders()));
        let statements = &the_loop.body.statements;
        let changing = Dependence::within(statements, &binders, &Op::is_random);
        Some(Self { the_loop, locals: Definitions::of(statements), changing })
    }

    /// Whether the loop binds a variable for its body, or in it.
    pub fn binds(&self, var: Var) -> bool {
        self.changing.of(var.into()) || self.locals.get(var.into()).is_some()
    }

    /// A subscript as a function of the index, if its start can be computed before the loop.
    pub fn affine(&self, subscript: Operand, vars: &Vars) -> Option<Affine> {
        use Prim::{Add, Mul, Neg, Sub, ToInt, ToNat};
        let role = |var: Var| match self.locals.applied(var.into()) {
            Some((Add | Sub | Neg | Mul | ToInt | ToNat, _)) => Role::Derived,
            _ if self.changing.of(var.into()) => Role::Unknown,
            _ => Role::Coefficient,
        };
        let facts = Facts::default();
        let mut algebra = Algebra::new(&facts, vars, &self.locals, &role).assuming_success();
        let (step, start) =
            algebra.expand(subscript, Form::Plain).affine(Factor::Var(self.the_loop.index))?;
        let may_fail = |var: Var| {
            self.locals.get(var.into()).is_some_and(|local| !facts.is_speculable(&local.op, vars))
        };
        let step = step.constant()? as i64;
        (!start.mentions(&|var| self.locals.any_source(var, &may_fail)))
            .then_some(Affine { start, step })
    }

    /// Writes the start, as an int.
    pub fn start(&self, builder: &mut Builder, affine: &Affine) -> Operand {
        whole(&mut Writer::new(&self.locals), builder, &affine.start)
    }
}

/// Terms are reals. One that is made of whole numbers is written in their own arithmetic.
fn whole(writer: &mut Writer, builder: &mut Builder, term: &Term) -> Operand {
    match (term.constant(), term.kind()) {
        (Some(number), _) => Literal::Int(number as i64).into(),
        (_, Kind::Prim(Prim::ToReal, number)) => {
            let number = writer.term(builder, &number[0]);
            builder.convert(number, &Type::Int)
        }
        (_, Kind::Prim(prim, parts)) => {
            let mut parts: Vec<Operand> =
                parts.iter().map(|part| whole(writer, builder, part)).collect();
            if *prim == Prim::NatPow {
                parts[1] = builder.convert(parts[1], &Type::Nat);
            }
            builder.prim(*prim, &parts)
        }
        _ => {
            let number = writer.term(builder, term);
            builder.convert(number, &Type::Int)
        }
    }
}
