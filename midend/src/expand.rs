//! Replaces what the tables define by formulas, so that lowering meets only a few operations.
//!
//! Afterwards there is no `Score` and no primitive that a formula defines, and each `Draw` is the
//! runtime's standard draw of its family, with its parameters checked beforehand.

use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    Block, Literal, Op, Operand, Program, Statement, Substitution, remove_dead,
};
use hkc_frontend::passes::scores::Density;
use hkc_frontend::tables::{Family, Meaning, Prim};
use hkc_frontend::types::Type;

/// An outcome is rare if it has under this share of the mean weight.
const RARE: f64 = 1e-3;

pub fn expand(program: &Program) -> Program {
    let mut builder = Builder::new(program.vars.clone(), program.span);
    let mut functions = program.functions.clone();
    let mut substitution = Substitution::default();
    for function in functions.values_mut() {
        function.body = block(&mut substitution, &mut builder, &function.body, None);
    }
    let body = block(&mut substitution, &mut builder, &program.body, None);
    let mut expanded = Program {
        vars: builder.vars,
        inputs: program.inputs.clone(),
        functions,
        body,
        result: program.result.clone(),
        names: program.names.clone(),
        ..*program
    };
    remove_dead(&mut expanded);
    expanded
}

fn block(
    map: &mut Substitution,
    builder: &mut Builder,
    old: &Block,
    standard: Option<Family>,
) -> Block {
    builder.open();
    let results = Expander { map, builder, standard }.inline(old);
    builder.close(results)
}

struct Expander<'a> {
    map: &'a mut Substitution,
    builder: &'a mut Builder,
    /// The family whose own formula this is, in which it stands for the standard draw.
    standard: Option<Family>,
}

impl Expander<'_> {
    fn inline(&mut self, block: &Block) -> Vec<Operand> {
        block.statements.iter().for_each(|statement| self.statement(statement));
        self.map.operands(&block.results)
    }

    fn statement(&mut self, statement: &Statement) {
        self.builder.span = statement.span;
        let outs = match &statement.op {
            Op::Prim(prim, operands) if let Meaning::Formula(text) = prim.entry().meaning => {
                let operands: Vec<_> =
                    ["x", "y", "z"].into_iter().zip(self.map.operands(operands)).collect();
                vec![self.formula(text, &operands, &self.builder.ty(statement.outs[0].into()))]
            }
            Op::Draw(family, parameters) if self.standard != Some(*family) => {
                vec![self.draw(*family, &self.map.operands(parameters))]
            }
            Op::Score { family, parameters, value } => {
                let (parameters, x) = (self.map.operands(parameters), self.map.operand(*value));
                let score = self.builder.expand_score(*family, &parameters, x, Density::Fastest);
                self.expand_new(&score)
            }
            _ => {
                let standard = self.standard;
                let copy =
                    |map: &mut _, builder: &mut _, old: &_| block(map, builder, old, standard);
                return self.map.statement_with(self.builder, statement, copy);
            }
        };
        self.map.bind_all(&statement.outs, &outs);
    }

    /// Instantiates a formula, and expands what it uses in turn.
    fn formula(&mut self, text: &'static str, arguments: &[(&str, Operand)], ty: &Type) -> Operand {
        self.builder.open();
        let results = self.builder.formula(text, arguments, Some(ty));
        let instance = self.builder.close(results);
        self.expand_new(&instance)[0]
    }

    /// Expands a block whose variables are new, and whose free ones have been substituted already.
    fn expand_new(&mut self, block: &Block) -> Vec<Operand> {
        let map = &mut Substitution::default();
        Expander { map, builder: self.builder, standard: self.standard }.inline(block)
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
        let b = &mut *self.builder;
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
