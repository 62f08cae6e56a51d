//! The built-in names. Those of the tables of primitives and measures need nothing here.

use std::sync::{Arc, LazyLock};

use rustc_hash::FxHashMap;

use super::arithmetic::two;
use super::arrays::{ARRAY_FUNCTIONS, ArrayFunction};
use super::build::{self, literal, node, prim};
use super::convert::exactly;
use super::dense::MatrixFunction;
use super::lattice::{self, hole, placeholder};
use super::{Checker, messages, ode, prelude};
use crate::core::{Expr, Kind, Statement};
use crate::ir::Literal;
use crate::source::{Result, Span};
use crate::syntax::ast::Operator;
use crate::syntax::is_name;
use crate::tables::{Family, Prim, Support, Typing};
use crate::types::Sum;
use crate::types::Type::{self, Bool, Int, Nat, Prob, Real};

#[derive(Clone)]
pub enum Builtin {
    Prim(Prim),
    Family(Family),
    Constructor(Arc<Sum>, usize),
    Formula(&'static [Type], &'static str),
    Conversion(Type, Type),
    Truth(bool),
    Compare(Operator),
    Recip,
    Half(usize),
    Size,
    Reduce,
    Ode,
    OfArrays(ArrayFunction),
    OfMatrices(MatrixFunction),
    Error,
    Dirac,
    Factor,
    Weight,
    Reject,
    Plus,
    Observe,
    Disintegrate,
    /// Keeps its argument: every model is simplified anyway.
    Identity,
    /// A formula in a measure `m`.
    OfMeasure(&'static str),
    Truncated,
    /// A formula in a proposal `q` and a measure `m`.
    Transition(&'static str),
}

pub static BUILTINS: LazyLock<FxHashMap<&'static str, Builtin>> = LazyLock::new(|| {
    let [a, b] = ["a", "b"].map(|name| placeholder(name.into()));
    let [Type::Sum(either), Type::Sum(maybe)] = [Type::either(a.clone(), b), Type::maybe(a)] else {
        unreachable!("both are sums")
    };
    let prims = Prim::ALL.iter().filter(|prim| !prim.is_intrinsic());
    let prims = prims.map(|&prim| (prim.entry().name, Builtin::Prim(prim)));
    let families = Family::ALL.iter().map(|&family| (family.entry().name, Builtin::Family(family)));
    let formulas =
        prelude::FUNCTIONS.iter().map(|&(name, takes, text)| (name, Builtin::Formula(takes, text)));
    let others = [
        ("left", Builtin::Constructor(either.clone(), 0)),
        ("inl", Builtin::Constructor(either.clone(), 0)),
        ("right", Builtin::Constructor(either.clone(), 1)),
        ("inr", Builtin::Constructor(either, 1)),
        ("nothing", Builtin::Constructor(maybe.clone(), 0)),
        ("just", Builtin::Constructor(maybe, 1)),
        ("nat2int", Builtin::Conversion(Nat, Int)),
        ("nat2prob", Builtin::Conversion(Nat, Prob)),
        ("nat2real", Builtin::Conversion(Nat, Real)),
        ("int2nat", Builtin::Conversion(Int, Nat)),
        ("int2real", Builtin::Conversion(Int, Real)),
        ("prob2real", Builtin::Conversion(Prob, Real)),
        ("real2prob", Builtin::Conversion(Real, Prob)),
        ("true", Builtin::Truth(true)),
        ("false", Builtin::Truth(false)),
        ("equal", Builtin::Compare(Operator::Equal)),
        ("less", Builtin::Compare(Operator::Less)),
        ("recip", Builtin::Recip),
        ("fst", Builtin::Half(0)),
        ("snd", Builtin::Half(1)),
        ("size", Builtin::Size),
        ("reduce", Builtin::Reduce),
        ("ode", Builtin::Ode),
        ("error", Builtin::Error),
        ("factor", Builtin::Factor),
        ("weight", Builtin::Weight),
        ("reject", Builtin::Reject),
        ("mzero", Builtin::Reject),
        ("mplus", Builtin::Plus),
        ("observe", Builtin::Observe),
        ("disint", Builtin::Disintegrate),
        ("disint_m", Builtin::Disintegrate),
        ("simplify", Builtin::Identity),
        ("summarize", Builtin::Identity),
        ("reparam", Builtin::Identity),
        ("density", Builtin::OfMeasure(prelude::DENSITY)),
        ("normalize", Builtin::OfMeasure(prelude::NORMALIZE)),
        ("truncated", Builtin::Truncated),
        ("mh", Builtin::Transition(prelude::MH)),
        ("mcmc", Builtin::Transition(prelude::MCMC)),
    ];
    let named = prims.filter(|(name, _)| is_name(name)).chain(families).chain(formulas);
    let of_arrays = ARRAY_FUNCTIONS.map(|(name, function)| (name, Builtin::OfArrays(function)));
    let of_matrices = MatrixFunction::all().map(|(name, it)| (name, Builtin::OfMatrices(it)));
    named
        .chain(of_arrays)
        .chain(of_matrices)
        .chain(others)
        .chain([("dirac", Builtin::Dirac)])
        .collect()
});

impl Builtin {
    /// A type for each argument, which serves when it is left out and the context does not say.
    pub fn usual_parameters(&self) -> Vec<Type> {
        let (measure, array) = (|| Type::measure(Real), || Type::array(Real));
        match self {
            Builtin::Prim(prim) => match &prim.entry().typing {
                Typing::Fixed(operands, _) => operands.to_vec(),
                Typing::Closed(count, _) => vec![Real; *count],
                Typing::Cases(_) => vec![Real],
                Typing::Relation(_) | Typing::Power => unreachable!("operators have no names"),
            },
            Builtin::Family(family) => {
                family.entry().parameters.iter().map(|parameter| parameter.ty.clone()).collect()
            }
            Builtin::Constructor(sum, tag) => Checker::usual_fields(sum, *tag),
            Builtin::Formula(takes, _) => takes.to_vec(),
            Builtin::Conversion(from, _) => vec![from.clone()],
            Builtin::Truth(_) | Builtin::Reject | Builtin::Error => Vec::new(),
            Builtin::Compare(_) => vec![Real, Real],
            Builtin::Recip | Builtin::Dirac | Builtin::Identity => vec![Real],
            Builtin::Half(_) => vec![Type::pair(Real, Real)],
            Builtin::Size => vec![array()],
            Builtin::Reduce => vec![combiner(&Real), Real, array()],
            Builtin::OfArrays(function) => function.usual_parameters(),
            Builtin::Ode => ode::parameters(),
            Builtin::OfMatrices(function) => function.usual_parameters(),
            Builtin::Factor => vec![Prob],
            Builtin::Weight => vec![Prob, measure()],
            Builtin::Plus => vec![measure(), measure()],
            Builtin::Observe => vec![measure(), Real],
            Builtin::Disintegrate => vec![Type::measure(Type::pair(Real, Real))],
            Builtin::OfMeasure(_) => vec![measure()],
            Builtin::Truncated => vec![measure(), Real, Real],
            Builtin::Transition(_) => vec![Type::function(Real, measure()), measure()],
        }
    }
}

/// The type of the function that `reduce` takes.
pub fn combiner(ty: &Type) -> Type {
    Type::function(ty.clone(), Type::function(ty.clone(), ty.clone()))
}

impl Checker {
    /// Applies the built-in called `name` to exactly as many arguments as it takes.
    pub fn builtin(
        &mut self,
        builtin: &Builtin,
        name: &str,
        mut arguments: Vec<Expr>,
        span: Span,
    ) -> Result<Expr> {
        let role = || format!("the argument of `{name}`");
        Ok(match builtin {
            Builtin::Prim(op) => self.primitive(*op, arguments, span)?,
            Builtin::Family(family)
                if let (Support::Vector(_), [0, 2]) = (
                    family.support(),
                    &arguments.iter().map(|it| it.ty.depth()).collect::<Vec<_>>()[..],
                ) =>
            {
                let [mean, spread] = two(arguments);
                let operands = [("x", self.convert(mean, &Real)?), ("y", spread)];
                self.expand(&format!("{name}(fill(size(y), x), y)"), operands, &[], span)?
            }
            Builtin::Family(family) => {
                let entry = family.entry();
                let arguments =
                    arguments.into_iter().zip(&entry.parameters).map(|(argument, parameter)| {
                        self.convert(argument, &parameter.ty).map_err(|error| {
                            messages::in_parameter(error, name, parameter.name, entry)
                        })
                    });
                let kind = Kind::Distribution(*family, arguments.collect::<Result<_>>()?);
                node(kind, Type::measure(entry.outcome.clone()), span)
            }
            Builtin::Constructor(sum, tag) => self.construct(sum, *tag, arguments, span)?,
            Builtin::Formula(takes, text) => {
                let arguments = self.convert_each(arguments, takes)?;
                self.expand(text, ["x", "y"].into_iter().zip(arguments), &[], span)?
            }
            Builtin::Conversion(from, to) => {
                let operand = self.numeric(arguments.remove(0), name)?;
                let converted = match (from, to) {
                    (Real, _) | (_, Nat) => self.convert(operand, to)?,
                    (Prob, _) => exactly(operand, to),
                    _ => exactly(self.convert(operand, from)?, to),
                };
                // A conversion that fails is blamed as a whole.
                match converted.kind {
                    Kind::Prim(Prim::ToProb | Prim::ToNat, _) => Expr { span, ..converted },
                    _ => converted,
                }
            }
            Builtin::Truth(value) => build::truth(*value, span),
            Builtin::Compare(operator) => self.compare(*operator, arguments, span)?,
            Builtin::Recip => {
                let operand = self.numeric(arguments.remove(0), name)?;
                self.run(&[Operator::Divide], vec![literal(Literal::Nat(1), span), operand], span)?
            }
            Builtin::Half(side) => {
                let pair = self.settle(arguments.remove(0))?;
                let Type::Pair(first, second) = pair.ty.clone() else {
                    return Err(messages::must_be(&pair, &role(), "a pair"));
                };
                match side {
                    0 => node(Kind::First(Box::new(pair)), (*first).clone(), span),
                    _ => node(Kind::Second(Box::new(pair)), (*second).clone(), span),
                }
            }
            Builtin::Size => {
                let (array, _) = self.array(arguments.remove(0), &role())?;
                node(Kind::Size(Box::new(array)), Nat, span)
            }
            Builtin::Reduce => self.reduce(arguments, span)?,
            Builtin::OfArrays(function) => self.array_function(*function, name, arguments, span)?,
            Builtin::Ode => self.ode(arguments, span)?,
            Builtin::OfMatrices(function) => {
                self.matrix_function(*function, name, arguments, span)?
            }
            Builtin::Error => return Err(messages::error_needs_text(span)),
            Builtin::Dirac => build::unit_measure(arguments.remove(0), span),
            Builtin::Factor => self.factor(arguments.remove(0), span)?,
            Builtin::Weight => {
                let [weight, measure] = two(arguments);
                let weigh =
                    Statement::Draw(self.fresh(None, Type::Unit), self.factor(weight, span)?);
                build::block(
                    vec![weigh],
                    self.measure(measure, "the second argument of `weight`")?,
                    span,
                )
            }
            Builtin::Reject => node(Kind::Reject, Type::measure(hole()), span),
            Builtin::Plus => self.plus(arguments, span)?,
            Builtin::Observe => self.observe(arguments, span)?,
            Builtin::Disintegrate => {
                let (joint, outcome) = self.outcome(arguments.remove(0), &role())?;
                let Type::Pair(observed, rest) = outcome else {
                    return Err(messages::must_be(&joint, &role(), "a measure of pairs"));
                };
                let value = self.fresh(None, (*observed).clone());
                let kind = Kind::Disintegrate(Box::new(joint), Box::new(self.local(value, span)));
                self.lambda(value, node(kind, Type::Measure(rest), span), span)
            }
            Builtin::Identity => arguments.remove(0),
            Builtin::OfMeasure(text) => {
                let (measure, outcome) = self.outcome(arguments.remove(0), &role())?;
                self.expand(text, [("m", measure)], &[outcome], span)?
            }
            Builtin::Truncated => self.truncated(arguments, span)?,
            Builtin::Transition(text) => {
                let [proposal, target] = two(arguments);
                let (target, state) = self.outcome(target, &format!("the target of `{name}`"))?;
                let proposal =
                    self.convert(proposal, &Type::function(state.clone(), target.ty.clone()))?;
                self.expand(text, [("q", proposal), ("m", target)], &[state], span)?
            }
        })
    }

    fn convert_each(&mut self, arguments: Vec<Expr>, types: &[Type]) -> Result<Vec<Expr>> {
        arguments.into_iter().zip(types).map(|(argument, ty)| self.convert(argument, ty)).collect()
    }

    fn primitive(&mut self, op: Prim, operands: Vec<Expr>, span: Span) -> Result<Expr> {
        let entry = op.entry();
        let allowed: Vec<&Type> = match &entry.typing {
            Typing::Fixed(types, _) => {
                return Ok(prim(op, self.convert_each(operands, types)?, span));
            }
            Typing::Closed(_, types) | Typing::Relation(types) => types.iter().collect(),
            Typing::Cases(cases) => cases.iter().map(|(operand, _)| operand).collect(),
            Typing::Power => unreachable!("operators have no names"),
        };
        if matches!(op, Prim::Min | Prim::Max) && operands.iter().all(|operand| operand.ty == Bool)
        {
            return Ok(prim(if op == Prim::Min { Prim::And } else { Prim::Or }, operands, span));
        }
        let operands = operands.into_iter().map(|operand| self.numeric(operand, entry.name));
        let mut operands = operands.collect::<Result<Vec<_>>>()?;
        let least = Self::common_type(&operands, "the operands")?;
        match (op, &least) {
            (Prim::Abs, Nat | Prob) | (Prim::Floor, Nat | Int) => return Ok(operands.remove(0)),
            (Prim::Neg, _) => return self.negate(operands.remove(0), span),
            _ => {}
        }
        let ty = allowed.iter().find(|&&ty| lattice::join(&least, ty).as_ref() == Some(ty));
        Ok(prim(op, self.convert_all(operands, ty.unwrap_or(&allowed[0]))?, span))
    }

    fn factor(&mut self, weight: Expr, span: Span) -> Result<Expr> {
        let weight = Box::new(self.convert(weight, &Prob)?);
        Ok(node(Kind::Factor(weight), Type::measure(Type::Unit), span))
    }

    fn reduce(&mut self, mut arguments: Vec<Expr>, span: Span) -> Result<Expr> {
        let combine = self.settle(arguments.remove(0))?;
        let Type::Function(ty, _) = combine.ty.clone() else {
            return Err(messages::must_be(
                &combine,
                "the first argument of `reduce`",
                "a function",
            ));
        };
        arguments.insert(0, combine);
        let types = [combiner(&ty), (*ty).clone(), Type::Array(ty.clone())];
        let parts: [_; 3] =
            self.convert_each(arguments, &types)?.try_into().expect("there are three");
        let [combine, zero, array] = parts.map(Box::new);
        Ok(node(Kind::Reduce { combine, zero, array }, (*ty).clone(), span))
    }

    fn observe(&mut self, arguments: Vec<Expr>, span: Span) -> Result<Expr> {
        let [measure, value] = two(arguments);
        let (mut measure, mut ty) = self.outcome(measure, "the first argument of `observe`")?;
        if !lattice::is_data(&ty) {
            return Err(messages::unobservable(measure.span, &ty));
        }
        if lattice::is_convertible(&value.ty, &ty) {
            if matches!((&value.ty, &ty), (Int | Real, Nat | Prob)) {
                return self.expand(
                    prelude::OBSERVE_SIGNED,
                    [("m", measure), ("v", value)],
                    &[ty],
                    span,
                );
            }
            // Likewise inside a compound value, by widening the measure in place of narrowing it.
            if let Some(wider) =
                lattice::join(&ty, &value.ty).filter(|wider| lattice::has_same_base(&ty, wider))
            {
                measure = self.convert(measure, &Type::measure(wider.clone()))?;
                ty = wider;
            }
        }
        let kind = Kind::Observe(Box::new(measure), Box::new(self.convert(value, &ty)?));
        Ok(node(kind, Type::measure(ty), span))
    }
}
