//! Rewrites a program as a function of a position on the whole real line.
//!
//! Each draw that a weight depends on becomes a draw from Lebesgue measure on its support, weighted
//! by its density. Guards narrow those supports. Then each such draw takes the next coordinate of the
//! position, mapped into its bounds with the Jacobian as a weight. The other draws stay draws.

use cranelift_entity::EntitySet;
use hkc_frontend::analysis::Dependence;
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{Block, Emit, Op, Operand, Program, Rewrite, Statement, Substitution, Var};
use hkc_frontend::passes::bounds::bound_improper_draws;
use hkc_frontend::source::Result;
use hkc_frontend::tables::{Family, Support};
use hkc_frontend::types::Type;

use super::coordinates::{CENTRED_BITS, with_coordinates};
use super::dependence::{dependents, only_draws, reaches, weighed};
use super::signatures::remove_dead_across_calls;
use super::support::with_supports;
use super::{no_gradient, vectors};

/// The shares are a softmax whose last logit is 0, which has the product of the shares as Jacobian.
const SIMPLEX: &str = "do { let true = 0 < size(alphas); n = int2nat(size(alphas) - 1); \
    u <~ plate _ of n: lebesgue(-∞, ∞); \
    total = 1 + (summate i from 0 to n: exp(u[i])); \
    x = array i of size(alphas): (if i < n: exp(u[i]) else: 1) / total; \
    factor (product i from 0 to size(alphas): x[i]); return x }";

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The weights, and no result.
    Density,
    /// The result, and only the weights that choose among the arms of a sum.
    Result,
}

/// The program gains inputs, the position and then whether each hierarchical draw is centred, and one
/// last result, the number of coordinates.
pub fn unconstrain(program: &Program, purpose: Purpose) -> Result<Program> {
    let needed = weighed(program);
    refuse_discrete(program, &needed)?;
    let (flat, centred) = with_densities(program, needed);
    let mut program = with_coordinates(&with_supports(bound_improper_draws(flat)), centred)?;
    // Only calls are looked up in this, which needs no more than the functions.
    let (vars, body) = (std::mem::take(&mut program.vars), std::mem::take(&mut program.body));
    let (original, mut b) = (program.clone(), Builder::new(vars, program.span));
    program.body = body;
    for body in program.blocks_mut() {
        match purpose {
            Purpose::Density => drop_fresh_draws(body, &original),
            Purpose::Result => drop_weights(body, &mut b, &original),
        }
    }
    program.vars = b.vars;
    if purpose == Purpose::Density {
        program.body.results.drain(..program.body.results.len() - 1);
        program.result = Type::Unit;
    }
    remove_dead_across_calls(&mut program);
    Ok(program)
}

fn refuse_discrete(program: &Program, needed: &EntitySet<Var>) -> Result<()> {
    let is_needed = |statement: &Statement| statement.outs.iter().any(|out| needed.contains(*out));
    let mut weighed_functions = EntitySet::new();
    for (id, function) in &program.functions {
        function.body.for_each_statement(&mut |statement| {
            if statement.op.is_draw() && is_needed(statement) {
                weighed_functions.insert(id);
            }
        });
    }
    let has_unknowns = |op: &Op| matches!(op, Op::Call(id, _) if weighed_functions.contains(*id));
    let is_weighed =
        |call: &Op| !only_draws(call, program) || reaches(call, program, &has_unknowns);
    let mut refusal = None;
    let mut visit = |statement: &Statement| {
        let why = match &statement.op {
            Op::Draw(family, _) if is_needed(statement) && is_discrete(*family) => {
                let name = program.vars[statement.outs[0]].name.as_ref();
                let what = name.map_or("this draw".into(), |name| format!("`{name}`"));
                format!("its weights depend on {what}, which is discrete")
            }
            Op::Plus(arms) => {
                let mut chooses = is_needed(statement);
                for arm in arms {
                    arm.for_each_statement(&mut |inner| {
                        chooses |= match inner.op {
                            Op::Call(callee, _) if program.functions[callee].is_measure => {
                                is_weighed(&inner.op)
                            }
                            Op::Draw(..) | Op::Call(..) => is_needed(inner),
                            _ => false,
                        };
                    });
                }
                if !chooses {
                    return;
                }
                "its weights depend on which arm of this sum is taken".into()
            }
            _ => return,
        };
        refusal.get_or_insert_with(|| no_gradient(statement.span, why));
    };
    program.blocks().for_each(|body| body.for_each_statement(&mut visit));
    refusal.map_or(Ok(()), Err)
}

fn is_discrete(family: Family) -> bool {
    let outcome = &family.entry().outcome;
    matches!(outcome.element().unwrap_or(outcome), Type::Bool | Type::Nat | Type::Int)
}

/// Replaces each needed draw by Lebesgue measure on its support, weighted by its density. Also gives the
/// bits that say whether each multivariate normal is centred.
fn with_densities(program: &Program, needed: EntitySet<Var>) -> (Program, Vec<Var>) {
    let b = Builder::new(program.vars.clone(), program.span);
    let (mut pass, mut program) = (Densities { b, needed, centred: None }, program.clone());
    for function in program.functions.values_mut() {
        function.body = pass.copy_block(&mut Substitution::default(), &function.body);
    }
    pass.centred = Some(Vec::new());
    program.body = pass.copy_block(&mut Substitution::default(), &program.body);
    (Program { vars: pass.b.vars, ..program }, pass.centred.unwrap_or_default())
}

struct Densities {
    b: Builder,
    needed: EntitySet<Var>,
    /// `None` in a function, which cannot see them. Its vectors are never centred.
    centred: Option<Vec<Var>>,
}

impl Densities {
    fn next_bit(&mut self) -> Operand {
        let Some(bits) = &mut self.centred else { return Operand::FALSE };
        if bits.len() < CENTRED_BITS {
            bits.push(self.b.fresh(None, Type::Bool));
        }
        bits[bits.len() - 1].into()
    }

    /// Takes the scalar draws from which the family's own formula makes an outcome, one to one.
    fn by_construction(&mut self, family: Family, parameters: &[Operand]) -> Vec<Operand> {
        self.b.check_parameters(family, parameters);
        let text = family.entry().draw.expect("it has a formula");
        let ty = Type::measure(family.entry().outcome.clone());
        let draws = self.b.block(|b| b.formula(text, &family.named(parameters), Some(&ty)));
        draws.for_each_statement(&mut |statement| {
            self.needed.extend(statement.outs.iter().copied())
        });
        self.inline(&mut Substitution::default(), &draws)
    }
}

impl Emit for Densities {
    fn builder(&mut self) -> &mut Builder {
        &mut self.b
    }
}

impl Rewrite for Densities {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let (family, parameters) = match &statement.op {
            Op::Draw(family, parameters)
                if *family != Family::Lebesgue && self.needed.contains(statement.outs[0]) =>
            {
                (*family, map.operands(parameters))
            }
            _ => return self.copy_plainly(map, statement),
        };
        if let Some(factor) = family.covariance_factor() {
            let centred = self.next_bit();
            return vec![vectors::normal(&mut self.b, (family, factor), &parameters, centred)];
        }
        if family.has_matrices() {
            return self.by_construction(family, &parameters);
        }
        let (b, outcome) = (&mut self.b, &family.entry().outcome);
        let value = match (family.support(), b.limits(family, &parameters)) {
            (Support::Simplex(like), _) => {
                let ty = Type::measure(outcome.clone());
                b.formula(SIMPLEX, &[("alphas", parameters[like])], Some(&ty))[0]
            }
            (_, bounds) => {
                let bounds = bounds.expect("discrete draws have been refused");
                let drawn = b.emit(Op::Draw(Family::Lebesgue, bounds.into()), [Type::Real])[0];
                b.convert(drawn, outcome)
            }
        };
        b.emit(Op::Score { family, parameters, value }, []);
        vec![value]
    }
}

/// Leaves only the weights, and the checks that need no fresh draw.
fn drop_fresh_draws(block: &mut Block, program: &Program) {
    fn prune(block: &mut Block, program: &Program, fresh: &Dependence<bool>, is_fresh: bool) {
        block.statements.retain_mut(|statement| {
            let is_fresh =
                is_fresh || fresh.of_operands(&statement.op) || matches!(statement.op, Op::Plus(_));
            if only_draws(&statement.op, program) {
                statement.op = Op::Undefined;
            }
            statement
                .op
                .blocks_mut()
                .into_iter()
                .for_each(|inner| prune(inner, program, fresh, is_fresh));
            !(is_fresh && matches!(statement.op, Op::Check { .. }))
        });
    }
    let draws = |op: &Op| op.is_draw() && only_draws(op, program);
    let fresh = dependents(block, &|op| op.blocks().is_empty() && reaches(op, program, &draws));
    prune(block, program, &fresh, false);
}

/// An arm of a sum is chosen by the weights that come before its draws, so they all move there.
fn drop_weights(block: &mut Block, b: &mut Builder, program: &Program) {
    block.statements.retain_mut(|statement| {
        let is_sum = matches!(statement.op, Op::Plus(_));
        for inner in statement.op.blocks_mut() {
            let mut weights = if is_sum {
                b.copy_block(&mut Substitution::default(), inner)
            } else {
                Block::default()
            };
            drop_fresh_draws(&mut weights, program);
            drop_weights(inner, b, program);
            inner.statements.splice(..0, weights.statements);
        }
        !matches!(statement.op, Op::Score { .. } | Op::Factor(_))
    });
}
