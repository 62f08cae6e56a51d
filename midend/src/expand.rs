//! Replaces what the tables define by formulas, so that lowering meets only a few operations.
//!
//! Afterwards there is no `Score`, no `Sort` and no primitive that a formula defines, and each `Draw` is the
//! runtime's standard draw of its family, with its parameters checked beforehand.

use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    Block, Emit, Literal, Op, Operand, Program, Rewrite, Statement, Substitution, real, remove_dead,
};
use hkc_frontend::passes::scores::Density;
use hkc_frontend::tables::{Family, Meaning, Prim};
use hkc_frontend::types::Type;

/// An outcome is rare if it has under this share of the mean weight.
const RARE: f64 = 1e-3;

pub fn expand(program: &Program) -> Program {
    let mut program = program.clone();
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut expander = Expander { builder, standard: None, is_in_formula: false };
    expander.copy_bodies(&mut program);
    program.vars = expander.builder.vars;
    remove_dead(&mut program);
    program
}

struct Expander {
    builder: Builder,
    /// The family whose own formula this is, in which it stands for the standard draw.
    standard: Option<Family>,
    /// Whether the code at hand comes from the tables, whose formulas see to their own edge cases.
    is_in_formula: bool,
}

impl Emit for Expander {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl Rewrite for Expander {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        match &statement.op {
            Op::Prim(prim, operands) if let Meaning::Formula(text) = prim.entry().meaning => {
                let operands: Vec<_> =
                    ["x", "y", "z"].into_iter().zip(map.operands(operands)).collect();
                vec![self.formula(text, &operands, &self.builder.ty(statement.outs[0].into()))]
            }
            Op::Prim(Prim::Pow, both) if !self.is_in_formula => {
                let [base, exponent] = [0, 1].map(|at| map.operand(both[at]));
                let exponent = self.kept_positive(exponent);
                vec![self.builder.prim(Prim::Pow, &[base, exponent])]
            }
            Op::Draw(family, parameters) if self.standard != Some(*family) => {
                vec![self.draw(*family, &map.operands(parameters))]
            }
            Op::Score { family, parameters, value } => {
                let (parameters, x) = (map.operands(parameters), map.operand(*value));
                let score = self.builder.expand_score(*family, &parameters, x, Density::Fastest);
                self.expand_formula(&score)
            }
            Op::Sort(array) => vec![crate::sorting::sort(&mut self.builder, map.operand(*array))],
            _ => self.copy_plainly(map, statement),
        }
    }
}

impl Expander {
    /// Instantiates a formula, and expands what it uses in turn.
    fn formula(&mut self, text: &'static str, arguments: &[(&str, Operand)], ty: &Type) -> Operand {
        let instance = self.builder.block(|builder| builder.formula(text, arguments, Some(ty)));
        self.expand_formula(&instance)[0]
    }

    fn expand_formula(&mut self, instance: &Block) -> Vec<Operand> {
        let was_in_formula = std::mem::replace(&mut self.is_in_formula, true);
        let results = self.inline(&mut Substitution::default(), instance);
        self.is_in_formula = was_in_formula;
        results
    }

    /// An exponent that is a prob stays above 0 when it is too small for a double, so that 0 to that
    /// power is still 0, and not 1.
    fn kept_positive(&mut self, exponent: Operand) -> Operand {
        match self.builder.applied(exponent) {
            Some((Prim::ToReal, &[p])) if self.builder.ty(p) == Type::Prob => {
                let arguments = [("p", p), ("x", exponent), ("least", real(f64::from_bits(1)))];
                self.builder.formula("if x == 0 && 0 < p: least else: x", &arguments, None)[0]
            }
            _ => exponent,
        }
    }

    fn draw(&mut self, family: Family, parameters: &[Operand]) -> Operand {
        let arguments = family.named(parameters);
        self.builder.check_parameters(family, parameters);
        let Some(text) = family.entry().draw else { return self.categorical(parameters[0]) };
        let ty = Type::measure(family.entry().outcome.clone());
        self.with_standard(family, |this| this.formula(text, &arguments, &ty))
    }

    fn with_standard(
        &mut self,
        family: Family,
        make: impl FnOnce(&mut Self) -> Operand,
    ) -> Operand {
        let outer = self.standard.replace(family);
        let made = make(self);
        self.standard = outer;
        made
    }

    /// A rare outcome between likelier ones is moved to the end, if the weights are constants. It is
    /// then in a tail of the uniform draw, where the methods look for what the prior makes rare.
    fn categorical(&mut self, weights: Operand) -> Operand {
        let constant = |weight: &Operand| Some((*weight, weight.literal()?.as_f64()));
        let known: Option<Vec<_>> =
            self.builder.elements(weights).and_then(|all| all.iter().map(constant).collect());
        let known = known.unwrap_or_default();
        let least =
            RARE * known.iter().map(|&(_, weight)| weight).sum::<f64>() / known.len() as f64;
        let is_buried = |&(_, weight): &(Operand, f64)| 0.0 < weight && weight < least;
        if known.len() < 3 || !known[1..known.len() - 1].iter().any(is_buried) {
            return self.place_among(weights);
        }
        let mut order = Vec::from_iter(0..known.len());
        order.sort_by(|&a, &b| known[b].1.total_cmp(&known[a].1));
        let sorted = self.builder.array(order.iter().map(|&k| known[k].0).collect(), Type::Prob);
        let outcomes = order.iter().map(|&k| Literal::Nat(k as i64).into()).collect();
        let (outcomes, place) = (self.builder.array(outcomes, Type::Nat), self.place_among(sorted));
        self.builder.index(outcomes, place)
    }

    /// Counts the running shares that a uniform draw reaches. The shares are a loop of their own, so
    /// that they are hoisted when the weights do not change.
    fn place_among(&mut self, weights: Operand) -> Operand {
        let b = &mut self.builder;
        let total = b.formula("summate i from 0 to size(w): w[i]", &[("w", weights)], None)[0];
        let steps = b.emit(Op::Size(weights), [Type::Nat])[0];
        let (index, so_far) = (b.fresh(None, Type::Nat), b.fresh(None, Type::Real));
        b.open();
        let weight = b.emit(Op::Index(weights, index.into()), [Type::Prob])[0];
        let share = b.prim(Prim::Div, &[weight, total]);
        let share = b.prim(Prim::ToReal, &[share]);
        let next = b.prim(Prim::Add, &[so_far.into(), share]);
        let body = b.close(vec![next, next]);
        let state = vec![(so_far, Literal::Real(0.0).into())];
        let outs =
            b.emit(Op::Chain { steps, index, state, body }, [Type::Real, Type::array(Type::Real)]);
        let text = "do { u <~ uniform(0, 1); reach = u * all; \
                    return summate i from 0 to n: if shares[i] <= reach: 1 else: 0 }";
        let arguments = [("all", outs[0]), ("shares", outs[1]), ("n", steps)];
        self.formula(text, &arguments, &Type::measure(Type::Nat))
    }
}
