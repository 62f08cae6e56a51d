//! A chain of arrays whose elements never meet, as a plate of chains. Each of those has a small state.
//!
//! ```text
//! x <~ chain a from z of n: normal(a, s)   ⇒   all <~ plate i of size(z):
//! observe(normal(x, 1), y)                       c <~ chain a from z[i] of n: normal(a, s)
//!                                                plate t of n: observe(normal(c[t], 1), y[t][i])
//!                                              x = transpose(all)
//! ```

use rustc_hash::FxHashMap;

use super::members::Members;
use crate::analysis::Shapes;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, copy_iteration,
};
use crate::passes::simplify::Simplifier;
use crate::tables::Prim;
use crate::types::Type;

/// Up to so many elements are filtered together, which lets them share normal coefficients.
const MOST_TOGETHER: usize = 4;

/// Copies what one column computes. An array along the columns stands for its element there.
struct Column<'a> {
    builder: &'a mut Builder,
    shapes: &'a Shapes,
    width: Operand,
    position: Operand,
    /// For each original array that runs along the columns, the depth at which it does.
    axes: FxHashMap<Var, usize>,
    /// Whether the code at hand is that of one column. Any other is run again for each.
    is_inside: bool,
    is_separate: bool,
}

impl Emit for Column<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl Rewrite for Column<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let op = &statement.op;
        match *op {
            Op::Size(array) if self.axis(array) == Some(0) => return vec![self.width],
            Op::Size(array) if self.axis(array).is_some() => {}
            Op::Index(array, at) if self.axis(array) == Some(0) => {
                self.is_separate &= map.operand(at) == self.position;
                return vec![map.operand(array)];
            }
            Op::Index(array, _) if let Some(axis) = self.axis(array) => {
                self.axes.insert(statement.outs[0], axis - 1);
            }
            Op::Plate { .. } if let Some(values) = self.one_row(map, statement) => return values,
            Op::Plate { .. } | Op::Chain { .. } | Op::If { .. } => {
                return self.compound(map, statement);
            }
            _ => {
                let results = op.blocks().into_iter().flat_map(|block| &block.results);
                let is_whole =
                    op.operands().into_iter().chain(results).any(|&x| self.axis(x).is_some());
                let is_shared =
                    !self.is_inside && (op.is_random() || op.is_weight() && !op.is_guard());
                if is_whole || is_shared {
                    return self.give_up(statement);
                }
            }
        }
        self.copy_folding(map, statement)
    }
}

impl Column<'_> {
    fn axis(&self, operand: Operand) -> Option<usize> {
        self.axes.get(&operand.var()?).copied()
    }

    fn give_up(&mut self, statement: &Statement) -> Vec<Operand> {
        self.is_separate = false;
        let types: Vec<_> = statement.outs.iter().map(|&out| self.builder.ty(out.into())).collect();
        self.builder.emit(Op::Undefined, types)
    }

    /// Writes this column's iteration of a plate, if that runs along the columns.
    fn one_row(&mut self, map: &mut Substitution, statement: &Statement) -> Option<Vec<Operand>> {
        let plate = Loop::of(&statement.op).filter(|_| !self.is_inside)?;
        let reads_own = statement.op.inner().any(|each| {
            matches!(each.op, Op::Index(array, at)
                if self.axis(array) == Some(0) && at == plate.index.into())
        });
        let size = map.operand(plate.size);
        // A guard or a check may have made the two equal.
        let is_equal = self.builder.prim(Prim::Equal, &[size, self.width]);
        let is_as_wide = self.builder.truth(is_equal) == Some(true)
            || self.shapes.are_equal(plate.size, self.width);
        let reads_times = statement.op.free_vars().iter().any(|&x| self.axis(x.into()) > Some(0));
        if !(is_as_wide && !reads_times || reads_own && statement.outs.is_empty()) {
            return None;
        }
        let runs = if is_as_wide {
            Operand::TRUE
        } else {
            let holds = self.builder.prim(Prim::LessEqual, &[size, self.width]);
            let message = "the index {0} is out of range for an array of size {0}";
            self.builder.check(holds, message, &[self.width]);
            self.builder.prim(Prim::Less, &[self.position, size])
        };
        self.is_inside = true;
        let values = self.branches(runs, |this, runs| match runs {
            true => copy_iteration(this, map, &plate, this.position, &[]),
            false => Vec::new(),
        });
        self.is_inside = false;
        self.axes.extend(statement.outs.iter().map(|&out| (out, 0)));
        Some(values)
    }

    /// Writes a branch or another loop. The arrays in a chain's state are taken to run along the columns.
    fn compound(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let mut head = statement.op.without_blocks();
        let mut axes = Vec::new();
        head.for_each_operand_mut(|operand| *operand = map.operand(*operand));
        if let (Op::Chain { state, .. }, Some(old)) = (&mut head, Loop::of(&statement.op)) {
            for ((var, start), &(_, original)) in state.iter_mut().zip(old.state) {
                let is_array = self.builder.ty(original).element().is_some();
                let axis = self.axis(original).or((is_array && !self.is_inside).then_some(0));
                if axis != self.axis(original) {
                    self.is_separate &= self.is_as_wide(original);
                    *start = self.builder.index(*start, self.position);
                }
                let name = self.builder.vars[*var].name.clone();
                let new = self.builder.fresh(name, self.builder.ty(*start));
                map.bind(*var, new.into());
                self.axes.extend(axis.map(|axis| (*var, axis)));
                *var = new;
                axes.push(axis);
            }
        }
        if let Op::Plate { index, .. } | Op::Chain { index, .. } = &mut head {
            *index = map.rename(self.builder, *index);
        }
        let state = axes.len();
        for (new, old) in head.blocks_mut().into_iter().zip(statement.op.blocks()) {
            *new = self.copy_block(map, old);
            for (at, &result) in old.results.iter().enumerate() {
                let deeper = usize::from(statement.op.is_loop() && at >= state);
                let axis = self.axis(result).map(|axis| axis + deeper);
                match axes.get(at) {
                    Some(&known) => self.is_separate &= known == axis,
                    None => axes.push(axis),
                }
            }
        }
        if !self.is_separate {
            return self.give_up(statement);
        }
        self.axes.extend(statement.outs.iter().zip(axes).filter_map(|(&out, it)| Some((out, it?))));
        self.builder.emit_compound(head)
    }

    fn is_as_wide(&self, array: Operand) -> bool {
        self.shapes.is_size_of(self.width, array)
    }
}

impl Simplifier {
    /// The first array that a chain's state starts with.
    fn first_array(&self, chain: &Statement) -> Option<Operand> {
        let mut starts = Loop::of(&chain.op)?.state.iter().map(|&(_, start)| start);
        starts.find(|&start| self.builder.ty(start).depth() == 1)
    }

    /// Whether a chain has so few columns that filtering them together is tried first.
    pub(super) fn has_few_columns(&self, chain: &Statement) -> bool {
        let width =
            self.first_array(chain).and_then(|start| self.facts.shapes.size(start)?.count());
        width.is_some_and(|width| width <= MOST_TOGETHER)
    }

    /// The block with a filter for each column of the chain at a position.
    pub(super) fn filter_columns(&mut self, block: &Block, seed: usize) -> Option<Block> {
        let all = &block.statements;
        let start = self.first_array(&all[seed])?;
        let known = self.facts.shapes.size(start);
        let drawn = all.iter().position(|each| {
            each.op.runs(&Op::is_draw) && each.outs.iter().any(|&out| start == out.into())
        });
        let mark = self.builder.mark();
        drawn.map(|drawn| vec![seed, drawn]).into_iter().chain([vec![seed]]).find_map(|sources| {
            self.builder.rewind(mark);
            let members = self.gaussian_members(all, &sources)?;
            let last = members.statements.last()?.0;
            let is_ahead = |at: usize| at < last && !members.is_dependent[at];
            let is_member = |at: usize| members.statements.iter().any(|(own, _)| *own == at);
            self.builder.open();
            (0..last).filter(|&at| is_ahead(at)).for_each(|at| self.builder.push(all[at].clone()));
            let width = known.unwrap_or_else(|| self.builder.size(start));
            self.note_from(0);
            let needed = if known.is_some() { width } else { start };
            if needed.var().is_some_and(|var| members.bound.contains(&var)) {
                return None;
            }
            let mut map = self.plate_of_columns(&members, width)?;
            for at in (0..all.len()).filter(|&at| !is_ahead(at) && !is_member(at)) {
                self.copy(&mut map, &all[at]);
            }
            Some(self.close_tidily(map.operands(&block.results)))
        })
    }

    /// Writes the plate of the columns, and gives the new values of what the members bind.
    fn plate_of_columns(&mut self, members: &Members, width: Operand) -> Option<Substitution> {
        let (index, mut map) =
            (self.builder.fresh(Some("i".into()), Type::Nat), Substitution::default());
        let mut column = Column {
            builder: &mut self.builder,
            shapes: &self.facts.shapes,
            width,
            position: index.into(),
            axes: FxHashMap::default(),
            is_inside: false,
            is_separate: true,
        };
        let outs: Vec<Var> =
            members.statements.iter().flat_map(|(_, it)| it.outs.clone()).collect();
        let body = column.block(|column| {
            members.statements.iter().for_each(|(_, each)| column.copy(&mut map, each));
            outs.iter().map(|&out| map.operand(out.into())).collect()
        });
        let axis = |&out: &Var| column.axis(out.into()).filter(|&axis| axis < 2);
        let axes: Vec<usize> = outs.iter().map(axis).collect::<Option<_>>()?;
        column.is_separate.then_some(())?;

        // The filter itself waits until the plate is known to give no more than is used.
        let op = Op::Plate { size: width, index, body: body.clone() };
        let columns = self.builder.emit_compound(op);
        self.note_from(0);
        self.filter_a_chain(&body)?;
        let mut map = Substitution::default();
        for ((&out, axis), all) in outs.iter().zip(axes).zip(columns) {
            let whole = match axis {
                0 => all,
                _ => {
                    let steps = self.facts.shapes.size(out.into())?;
                    let named = [("n", steps), ("g", width), ("all", all)];
                    self.builder.formula("array t of n: array i of g: all[i][t]", &named, None)[0]
                }
            };
            map.bind(out, whole);
        }
        Some(map)
    }
}
