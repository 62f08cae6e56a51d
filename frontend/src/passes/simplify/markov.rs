//! Hidden Markov chains: summing out a chain whose state is one boolean or one bounded nat.
//!
//! With `step(s)` the measure of one step from state `s`, the mass of the steps from `t` on is
//!
//! ```text
//! βₜ(s) = ∫ step(s)(d next) βₜ₊₁(next),
//! ```
//!
//! which the other rules must be able to work out. This is the forward recursion run from the far
//! end. Thereby it does not depend on the first state, and the path can be drawn from its start,
//! each step weighted by `βₜ₊₁`.

use super::finite::MOST_UNROLLED;
use super::{Place, Simplifier};
use crate::analysis::{Definitions, Interval};
use crate::ir::{Block, Emit, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::types::Type;

/// The most states of a chain whose size is known from ranges.
const MOST_STATES: f64 = 1024.0;

/// How many states there are.
enum States {
    Fixed(usize),
    /// One for each element of this array, which every step indexes by the state.
    RowsOf(Operand),
}

/// A chain with one variable for its state.
struct Markov<'a> {
    index: Var,
    state: Var,
    body: &'a Block,
}

impl Simplifier {
    /// Writes a chain's mass as a factor, and gives a chain without weights that draws its path.
    pub(super) fn sum_chain(&mut self, statement: &Statement) -> Option<Statement> {
        let Op::Chain { steps, index, ref state, ref body } = statement.op else { return None };
        let [(state, start)] = state[..] else { return None };
        if !statement.op.runs(&Op::is_draw) || !statement.op.runs(&Op::is_weight) {
            return None;
        }
        let (chain, states) =
            (Markov { index, state, body }, self.states(statement, state, start, body)?);
        let mark = self.builder.mark();
        let path = self.backward(&chain, &states, steps).and_then(|(first, later)| {
            let mass = self.lookup(first, start);
            self.builder.emit(Op::Factor(mass), []);
            self.note_from(0);
            self.forward(&chain, statement, &later)
        });
        if path.is_none() {
            self.builder.rewind(mark);
        }
        path
    }

    fn states(
        &mut self,
        statement: &Statement,
        state: Var,
        start: Operand,
        body: &Block,
    ) -> Option<States> {
        match self.builder.vars[state].ty {
            Type::Bool => return Some(States::Fixed(2)),
            Type::Nat => {}
            _ => return None,
        }
        let (mut last, mut found) = (self.range(start).hi.at, None);
        for _ in 0..4 {
            self.facts.ranges.set(state, Interval::closed(0.0, last), &self.builder.vars);
            self.facts.note_block(body, &self.builder.vars);
            let next = self.range(body.results[0]).hi.at;
            if next <= last && last < MOST_STATES {
                found = Some(States::Fixed(last as usize + 1));
            }
            last = last.max(next);
        }
        self.facts.ranges.set(state, Interval::ANY, &self.builder.vars);
        self.facts.note(statement, &self.builder.vars);
        let locals = Definitions::of([statement]);
        let table = |statement: &Statement| match statement.op {
            Op::Index(table, position)
                if position == state.into() && locals.get(table).is_none() =>
            {
                let size = self.facts.shapes.size(table).and_then(Operand::count);
                Some(size.map_or(States::RowsOf(table), States::Fixed))
            }
            _ => None,
        };
        // The next state must be a choice, or it could leave the table at the last step.
        let is_chosen = locals.get(body.results[0]).is_some_and(|next| next.op.runs(&Op::is_draw));
        found.or_else(|| body.statements.iter().find_map(table).filter(|_| is_chosen))
    }

    fn lookup(&mut self, table: Operand, state: Operand) -> Operand {
        let text =
            if self.builder.ty(state) == Type::Bool { "if s: b[1] else: b[0]" } else { "b[s]" };
        self.formula(text, &[("b", table), ("s", state)], Type::Prob)
    }

    /// One step from a state at a time, weighted by what `later` gives its next state, and simplified.
    fn step(
        &mut self,
        chain: &Markov,
        [time, state, later]: [Operand; 3],
        has_results: bool,
    ) -> Block {
        self.note_from(0);
        let step = self.block(|s| {
            let mut copies = Substitution::default();
            copies.bind_all(&[chain.index, chain.state], &[time, state]);
            let results = s.inline(&mut copies, chain.body);
            let weight = s.lookup(later, results[0]);
            s.builder.emit(Op::Factor(weight), []);
            if has_results { results } else { Vec::new() }
        });
        self.eliminate(step, Place::Repeated)
    }

    /// The mass of a step, if all its draws can be removed.
    fn step_mass(&mut self, chain: &Markov, at: [Operand; 3]) -> Option<Operand> {
        let step = self.step(chain, at, false);
        if step.statements.iter().any(|statement| statement.op.runs(&Op::is_random)) {
            return None;
        }
        let opened = self.open(&step.statements);
        Some(self.mass(opened))
    }

    /// The array `β₀`, and the arrays that hold the later `β`, last first: one for each state if
    /// those are few, and else one of arrays.
    fn backward(
        &mut self,
        chain: &Markov,
        states: &States,
        steps: Operand,
    ) -> Option<(Operand, Vec<Operand>)> {
        let one = Operand::from(Literal::Prob(1.0));
        let (count, starts) = match *states {
            States::Fixed(count) if count <= MOST_UNROLLED => (None, vec![one; count]),
            States::Fixed(count) => (Some(nat(count)), self.plate(nat(count), |_, _| vec![one])),
            States::RowsOf(table) => {
                let count = self.size(table);
                (Some(count), self.plate(count, |_, _| vec![one]))
            }
        };
        let types: Vec<Type> = starts.iter().map(|&start| self.builder.ty(start)).collect();
        let vars: Vec<Var> =
            types.iter().map(|ty| self.builder.fresh(Some("beta".into()), ty.clone())).collect();
        vars.iter().for_each(|&var| self.facts.set_varying(var));
        let (index, later) = (
            self.builder.fresh(None, Type::Nat),
            vars.iter().map(|&var| var.into()).collect::<Vec<Operand>>(),
        );
        let mut is_solved = true;
        let body = self.block(|s| {
            let (time, table) = (s.reversed(steps, index.into()), s.table(&later));
            let mut mass = |s: &mut Self, state| {
                let mass = if is_solved { s.step_mass(chain, [time, state, table]) } else { None };
                is_solved = mass.is_some();
                mass.unwrap_or(one)
            };
            let ty = s.builder.ty(chain.state.into());
            let next = match count {
                Some(count) => s.plate(count, |s, state| vec![mass(s, state)]),
                None => (0..later.len())
                    .map(|k| mass(s, Literal::number(&ty, k as i64).into()))
                    .collect(),
            };
            [next, later.clone()].concat()
        });
        let state = vars.into_iter().zip(starts).collect();
        let types = types.iter().cloned().chain(types.iter().cloned().map(Type::array));
        let mut first = self.builder.emit(Op::Chain { steps, index, state, body }, types);
        let all = first.split_off(later.len());
        is_solved.then(|| (self.table(&first), all))
    }

    pub(super) fn reversed(&mut self, steps: Operand, index: Operand) -> Operand {
        self.formula("abs(n - 1 - i)", &[("n", steps), ("i", index)], Type::Nat)
    }

    /// One `β` as an array, from its scalars or from the array itself.
    fn table(&mut self, parts: &[Operand]) -> Operand {
        match self.builder.ty(parts[0]) {
            Type::Prob => self.builder.array(parts.to_vec(), Type::Prob),
            _ => parts[0],
        }
    }

    fn forward(
        &mut self,
        chain: &Markov,
        original: &Statement,
        later: &[Operand],
    ) -> Option<Statement> {
        let mut op = original.op.without_blocks();
        let Op::Chain { steps, body, .. } = &mut op else { return None };
        *body = self.block(|s| {
            let position = s.reversed(*steps, chain.index.into());
            let parts: Vec<Operand> =
                later.iter().map(|&all| s.builder.index(all, position)).collect();
            let table = s.table(&parts);
            let step = s.step(chain, [chain.index.into(), chain.state.into(), table], true);
            step.statements.into_iter().for_each(|statement| s.builder.push(statement));
            step.results
        });
        // What the weights of a step come to is `βₜ`, which the steps before it have counted.
        let step = Op::If {
            condition: Literal::Bool(true).into(),
            then: body.clone(),
            otherwise: body.clone(),
        };
        if !self.is_separable(&Statement { outs: Vec::new(), op: step, span: original.span }) {
            return None;
        }
        body.for_each_statement(&mut |inner| {
            self.facts.valid.extend(inner.outs.iter().filter(|_| inner.op.is_draw()))
        });
        Some(
            Statement { outs: original.outs.clone(), op, span: original.span }
                .keeping(&Op::is_draw),
        )
    }
}
