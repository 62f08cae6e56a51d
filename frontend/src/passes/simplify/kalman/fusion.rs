//! One step of all the loops that run over the same times.
//!
//! ```text
//! x <~ chain a from x0 of n: m(a)             ⇒   chain (a, before, c) from (x0, _, c) of n:
//! plate t of n: k(x[t], x[t - 1], c)                b <~ m(a); k(b, before, c); return (b, b, c)
//! ```
//!
//! What a step reads of earlier steps, or of draws before the first, becomes part of the state.

use rustc_hash::FxHashMap;

use super::elements::{forbids_effects, in_range};
use super::rows::Window;
use crate::ir::builder::Builder;
use crate::ir::{
    Emit, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, copy_iteration, nat,
};
use crate::tables::Prim;
use crate::types::Type;

/// Which rows of a plate belong to a step.
pub enum Rows {
    /// The row of its own number.
    Same(Window),
    /// That whose latest element it gives, if the plate has one.
    Shifted(Window),
    /// Those that this array lists for it.
    Listed(Operand),
}

pub enum Start {
    Given(Operand),
    /// It will hold elements of this array, and is not read before it does.
    Unread(Var),
}

/// A part of the state.
pub struct Part {
    pub var: Var,
    pub start: Start,
    pub next: Operand,
    /// What holds its last value.
    pub last: Var,
}

pub struct Fusion<'a> {
    pub builder: &'a mut Builder,
    steps: Operand,
    pub index: Var,
    map: Substitution,
    pub state: Vec<Part>,
    /// The arrays of the loops, each with its element in this step.
    pub outputs: Vec<(Var, Operand)>,
    /// The sizes of those that end before the last step.
    pub shorter: FxHashMap<Var, Operand>,
    /// For an array and a lag, the part of the state that holds that element.
    earlier: FxHashMap<(Var, usize), Var>,
    /// The lag of each subscript in the loop at hand, if they have any.
    lags: FxHashMap<Operand, usize>,
    is_pure: bool,
}

impl Emit for Fusion<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl Rewrite for Fusion<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let is_output = |array: Var| self.outputs.iter().any(|&(own, _)| own == array);
        let size = |array: Var| self.shorter.get(&array).copied().unwrap_or(self.steps);
        match statement.op {
            Op::Size(Operand::Var(array)) if is_output(array) => vec![size(array)],
            Op::Index(Operand::Var(array), at) if is_output(array) => {
                let lag = self.lags.get(&at).copied().unwrap_or(0);
                let size = size(array);
                let element = self.lagged(array, lag);
                vec![match lag > 0 || size != self.steps {
                    true => in_range(self.builder, element, [map.operand(at), size], self.is_pure),
                    false => element,
                }]
            }
            ref op => {
                let outer = self.is_pure;
                self.is_pure |= forbids_effects(op);
                let values = self.copy_folding(map, statement);
                self.is_pure = outer;
                values
            }
        }
    }
}

impl<'a> Fusion<'a> {
    /// Starts a step in the open block.
    pub fn new(builder: &'a mut Builder, steps: Operand) -> Self {
        let (index, map) = (builder.fresh(Some("t".into()), Type::Nat), Substitution::default());
        let (shorter, earlier, lags) = Default::default();
        Self {
            builder,
            steps,
            index,
            map,
            state: Vec::new(),
            outputs: Vec::new(),
            shorter,
            earlier,
            lags,
            is_pure: false,
        }
    }

    fn like(&mut self, operand: Operand) -> Var {
        self.builder.fresh(None, self.builder.ty(operand))
    }

    /// Takes a value from before the loops into the state, where it stays as it is.
    pub fn carry(&mut self, value: Var) {
        let (var, last) = (self.map.rename(self.builder, value), self.like(value.into()));
        self.state.push(Part { var, start: Start::Given(value.into()), next: var.into(), last });
    }

    fn lagged(&mut self, array: Var, lag: usize) -> Operand {
        if lag == 0 {
            return self.outputs.iter().find(|&&(own, _)| own == array).expect("it is an output").1;
        }
        if !self.earlier.contains_key(&(array, lag)) {
            let next = self.lagged(array, lag - 1);
            let (var, last) = (self.like(next), self.like(next));
            self.state.push(Part { var, start: Start::Unread(array), next, last });
            self.earlier.insert((array, lag), var);
        }
        self.earlier[&(array, lag)].into()
    }

    fn iteration(&mut self, the_loop: &Loop, at: Operand, state: &[Operand]) -> Vec<Operand> {
        copy_iteration(self, &mut self.map.clone(), the_loop, at, state)
    }

    /// Adds a loop whose values the later ones may read. A plate may be shorter than the others.
    pub fn produce(&mut self, statement: &Statement, window: &Window, is_shorter: bool) {
        let the_loop = Loop::of(&statement.op).expect("it is a loop");
        let rename = |&(var, _): &(Var, Operand)| self.map.rename(self.builder, var);
        let vars: Vec<Var> = the_loop.state.iter().map(rename).collect();
        self.lags = window.lags.clone();
        let state: Vec<Operand> = vars.iter().map(|&var| var.into()).collect();
        let mut runs = Operand::TRUE;
        if is_shorter {
            runs = self.builder.prim(Prim::Less, &[self.index.into(), the_loop.size]);
            self.shorter.extend(statement.outs.iter().map(|&out| (out, the_loop.size)));
        }
        let types: Vec<Type> = the_loop.body.results.iter().map(|&x| self.builder.ty(x)).collect();
        let results = self.branches(runs, |this, runs| match runs {
            true => this.iteration(&the_loop, this.index.into(), &state),
            false => this.builder.emit(Op::Undefined, types.clone()),
        });
        for (at, (&last, next)) in statement.outs.iter().zip(results).enumerate() {
            match the_loop.state.get(at) {
                Some(&(_, start)) => {
                    self.state.push(Part { var: vars[at], start: Start::Given(start), next, last });
                }
                None => self.outputs.push((last, next)),
            }
        }
    }

    /// Adds this step's rows of a plate, for their weights.
    pub fn observe(&mut self, plate: &Loop, rows: &Rows) {
        let index = self.index.into();
        self.lags = match rows {
            Rows::Same(window) | Rows::Shifted(window) => window.lags.clone(),
            Rows::Listed(_) => FxHashMap::default(),
        };
        match rows {
            Rows::Same(_) => drop(self.iteration(plate, index, &[])),
            Rows::Shifted(window) => {
                let named = [("t", index), ("lead", nat(window.lead)), ("m", plate.size)];
                let runs = self.builder.formula("lead <= t && t < lead + m", &named, None)[0];
                self.branches(runs, |this, runs| {
                    if runs {
                        let row = match window.lead {
                            0 => index,
                            _ => this.builder.formula("abs(t - lead)", &named, None)[0],
                        };
                        this.iteration(plate, row, &[]);
                    }
                    Vec::new()
                });
            }
            Rows::Listed(all) => {
                let listed = self.builder.index(*all, index);
                let count = self.builder.size(listed);
                self.plate(count, |this, at| {
                    let row = this.builder.index(listed, at);
                    this.iteration(plate, row, &[]);
                    Vec::new()
                });
            }
        }
    }
}

/// Writes the rows of a plate that belong to no step. They can only fail to read the `arrays`.
pub fn observe_others(b: &mut Builder, plate: &Loop, rows: &Rows, steps: Operand, arrays: &[Var]) {
    match rows {
        Rows::Same(_) => {}
        Rows::Shifted(window) => {
            let named = [("n", steps), ("lead", nat(window.lead)), ("m", plate.size)];
            let holds = b.formula("m == 0 || lead + m <= n", &named, None)[0];
            let first = b.prim(Prim::Max, &[steps, nat(window.lead)]);
            b.check(
                holds,
                "the index {0} is out of range for an array of size {1}",
                &[first, steps],
            );
        }
        Rows::Listed(all) => {
            let listed = b.index(*all, steps);
            let count = b.size(listed);
            b.plate(count, |b, at| {
                let (row, mut map) = (b.index(listed, at), Substitution::default());
                for &array in arrays {
                    let ty = b.ty(array.into()).element().expect("it is an array").clone();
                    map.bind(array, b.plate(steps, |b, _| b.emit(Op::Undefined, [ty]))[0]);
                }
                copy_iteration(b, &mut map, plate, row, &[]);
                Vec::new()
            });
        }
    }
}
