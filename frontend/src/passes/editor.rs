//! Rewriting the statements that observed values are computed from, ahead of conditioning.
//!
//! Such a rule takes several statements out of a block, often because nothing else reads them, and
//! writes others in the place of the last. It works in *rounds*: the analyses are those of the program
//! as a round found it, so what one round writes is looked at by the next.

use std::ops::Range;

use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::{Facts, Observed, needed};
use crate::ir::builder::Builder;
use crate::ir::{
    self, Block, Emit, Folding, Functions, Op, Operand, Program, Rewrite, Statement, Var,
    remove_dead,
};
use crate::tables::Prim;

pub struct Editor {
    pub builder: Builder,
    pub functions: Functions,
    pub facts: Facts,
    pub observed: Observed,
    /// How many times each variable is read.
    uses: SecondaryMap<Var, usize>,
    has_changed: bool,
}

/// The statements of a block that is being edited, by their first positions.
pub struct Sheet {
    statements: Vec<Option<Statement>>,
    /// What has been written just before each.
    written: Vec<Vec<Statement>>,
    positions: FxHashMap<Var, usize>,
}

/// Some plates as one, which is not yet part of the block.
pub struct Fused {
    /// It binds the arrays that are still read, and then those of the last plate.
    pub plate: Statement,
    /// The positions of the plates before the last.
    pub earlier: Vec<usize>,
}

impl Sheet {
    pub fn positions(&self) -> Range<usize> {
        0..self.statements.len()
    }

    /// The statement at a position, unless it has been taken out.
    pub fn get(&self, at: usize) -> Option<&Statement> {
        self.statements[at].as_ref()
    }

    /// The statement of this block that binds an operand, with its position.
    pub fn find(&self, operand: Operand) -> Option<(usize, &Statement)> {
        let at = *self.positions.get(&operand.var()?)?;
        Some((at, self.get(at)?))
    }

    /// Whether anything at some positions reads one of these variables.
    pub fn reads(&self, positions: Range<usize>, vars: &[Var]) -> bool {
        let mut all = positions.flat_map(|at| self.written[at].iter().chain(self.get(at)));
        !vars.is_empty() && all.any(|it| it.op.free_vars().iter().any(|var| vars.contains(var)))
    }

    pub fn applied(&self, operand: Operand) -> Option<(Prim, &[Operand])> {
        match &self.find(operand)?.1.op {
            Op::Prim(prim, operands) => Some((*prim, operands)),
            _ => None,
        }
    }
}

/// Edits each block of a program once, from the inside out, and says whether anything has changed.
pub fn round(program: &mut Program, edit: &mut dyn FnMut(&mut Editor, &mut Sheet)) -> bool {
    if program.blocks_mut().map(open_observations).sum::<usize>() > 0 {
        // The bodies may have terms in common.
        let mut builder = Builder::new(std::mem::take(&mut program.vars), program.span);
        Folding(&mut builder).copy_bodies(program);
        program.vars = builder.vars;
    }
    let (facts, mut uses) = (Facts::of(program), SecondaryMap::<Var, usize>::new());
    for block in program.blocks() {
        block.for_each_use(&mut |operand| operand.var().into_iter().for_each(|var| uses[var] += 1));
    }
    let mut editor = Editor {
        observed: Observed::of(program, &facts),
        builder: Builder::new(std::mem::take(&mut program.vars), program.span),
        functions: program.functions.clone(),
        facts,
        uses,
        has_changed: false,
    };
    program.blocks_mut().for_each(|block| editor.edit(block, edit));
    if editor.has_changed {
        Folding(&mut editor.builder).copy_bodies(program);
    }
    program.vars = editor.builder.vars;
    remove_dead(program);
    editor.has_changed
}

/// Moves the body of each observation that may be solved for earlier draws into the block around it.
/// Gives the number of statements that have moved.
fn open_observations(block: &mut Block) -> usize {
    let mut count = 0;
    for mut statement in std::mem::take(&mut block.statements) {
        count += statement.op.blocks_mut().into_iter().map(open_observations).sum::<usize>();
        if let Op::Observe { body, reaches_out: true, .. } = &mut statement.op {
            count += body.statements.len();
            block.statements.append(&mut body.statements);
        }
        block.statements.push(statement);
    }
    count
}

/// What the weights and the observations of a program depend on, other than by way of some statements.
pub fn weighed_apart(program: &Program, is_cut: &dyn Fn(&Statement) -> bool) -> EntitySet<Var> {
    fn cut(block: &mut Block, is_cut: &dyn Fn(&Statement) -> bool, roots: &mut Vec<Operand>) {
        for statement in &mut block.statements {
            if is_cut(statement) {
                statement.op = Op::Undefined;
            } else if let Op::Observe { body, .. } = &statement.op {
                roots.extend(&body.results);
            }
            statement.op.blocks_mut().into_iter().for_each(|inner| cut(inner, is_cut, roots));
        }
    }
    let mut found = EntitySet::new();
    for (count, block) in program.blocks().enumerate() {
        // A caller may weigh what a function gives.
        let mut roots =
            if count < program.functions.len() { block.results.clone() } else { Vec::new() };
        let mut block = block.clone();
        cut(&mut block, is_cut, &mut roots);
        let weighs = |op: &Op| op.is_weight() || matches!(op, Op::Observe { .. } | Op::Call(..));
        found.extend(needed(&block, &roots, &weighs).iter());
    }
    found
}

impl Editor {
    fn edit(&mut self, block: &mut Block, edit: &mut dyn FnMut(&mut Editor, &mut Sheet)) {
        let mut positions = FxHashMap::default();
        for (at, statement) in block.statements.iter_mut().enumerate() {
            statement.op.blocks_mut().into_iter().for_each(|inner| self.edit(inner, edit));
            positions.extend(statement.outs.iter().map(|&out| (out, at)));
        }
        let statements: Vec<_> = block.statements.drain(..).map(Some).collect();
        let mut sheet =
            Sheet { written: vec![Vec::new(); statements.len()], statements, positions };
        edit(self, &mut sheet);
        for (written, statement) in sheet.written.into_iter().zip(sheet.statements) {
            block.statements.extend(written.into_iter().chain(statement));
        }
    }

    pub fn uses(&self, operand: Operand) -> usize {
        operand.var().map_or(0, |var| self.uses[var])
    }

    /// The statement of a block that binds an operand which is read only once, with its position.
    pub fn sole<'a>(&self, sheet: &'a Sheet, operand: Operand) -> Option<(usize, &'a Statement)> {
        sheet.find(operand).filter(|_| self.uses(operand) == 1)
    }

    /// Takes a statement out.
    pub fn remove(&mut self, sheet: &mut Sheet, at: usize) {
        let statement = sheet.statements[at].take().expect("a statement is taken out once");
        statement
            .op
            .for_each_use(&mut |it| it.var().into_iter().for_each(|var| self.uses[var] -= 1));
        self.has_changed = true;
    }

    /// Writes code in place of a statement, with its span.
    pub fn replace(&mut self, sheet: &mut Sheet, at: usize, code: impl FnOnce(&mut Self)) {
        self.builder.span = sheet.get(at).expect("the statement is there").span;
        self.remove(sheet, at);
        let written = self.block(|editor| {
            code(editor);
            Vec::new()
        });
        written.for_each_use(&mut |it| it.var().into_iter().for_each(|var| self.uses[var] += 1));
        sheet.written[at].extend(written.statements);
    }

    /// Fuses a plate, which stands for the statement at a position, with the earlier plates that it
    /// reads row by row, and with those that `is_wanted`. All those must be free to move down to it.
    pub fn fuse(
        &mut self,
        sheet: &Sheet,
        at: usize,
        last: &Statement,
        is_wanted: &dyn Fn(&Statement) -> bool,
    ) -> Fused {
        let (mut plates, mut earlier) = (vec![last], Vec::new());
        let mut reads: FxHashMap<Var, usize> = FxHashMap::default();
        // What is read by the statements that the plates would move past.
        let (mut passed, mut passes_risk) = (FxHashSet::default(), false);
        let count = |plate: &Statement, reads: &mut FxHashMap<Var, usize>| {
            let mut add = |it: Operand| {
                it.var().into_iter().for_each(|var| *reads.entry(var).or_default() += 1)
            };
            plate.op.for_each_use(&mut add);
        };
        count(last, &mut reads);
        let first = |reads: &FxHashMap<Var, usize>| {
            let arrays = reads.keys().filter(|&&var| self.builder.vars[var].ty.element().is_some());
            arrays.filter_map(|var| sheet.positions.get(var).copied()).min().unwrap_or(at)
        };
        let mut floor = if is_wanted(last) { 0 } else { first(&reads) };
        for position in (0..at).rev() {
            if position < floor {
                break;
            }
            let mut statement = sheet.get(position);
            if let Some(plate) = statement.take_if(|plate| {
                (plate.outs.iter().any(|out| reads.contains_key(out)) || is_wanted(plate))
                    && !plate.outs.iter().any(|out| passed.contains(out))
                    // A weight of zero keeps what follows it from failing.
                    && !(passes_risk && plate.op.runs(&Op::is_weight))
                    && self.can_join(plate, &plates)
            }) {
                count(plate, &mut reads);
                floor = floor.min(first(&reads));
                plates.push(plate);
                earlier.push(position);
            }
            for other in statement.into_iter().chain(&sheet.written[position]) {
                passed.extend(other.op.free_vars());
                passes_risk |= other.op.has_effects(&self.functions)
                    || self.facts.may_fail_inside(&other.op, &self.builder.vars);
            }
        }
        plates.reverse();
        self.builder.span = last.span;
        let mut plate = ir::fuse(&mut Folding(&mut self.builder), &plates);
        let is_read = |out: &Var| {
            last.outs.contains(out) || self.uses[*out] > reads.get(out).copied().unwrap_or(0)
        };
        let body = plate.op.blocks_mut().remove(0);
        let columns = plate.outs.iter().copied().zip(body.results.iter().copied());
        (plate.outs, body.results) = columns.filter(|(out, _)| is_read(out)).unzip();
        Fused { plate, earlier }
    }

    /// Whether a statement is a plate without calls or observations, which some others of its size read only row by row.
    fn can_join(&self, statement: &Statement, readers: &[&Statement]) -> bool {
        let Op::Plate { size, .. } = statement.op else { return false };
        let arrays = statement.outs.iter().copied().collect();
        let is_aligned = |reader: &&Statement| {
            let Some((index, end)) = reader.op.index_and_end() else { return false };
            let subscripts = reader.op.subscripts(&arrays);
            (end == size || self.facts.shapes.are_equal(end, size))
                && subscripts.is_some_and(|all| all.iter().all(|&at| at == index.into()))
        };
        let is_opaque = |op: &Op| op.is_random() && !matches!(op, Op::Draw(..) | Op::Plus(_));
        !statement.op.runs(&is_opaque) && readers.iter().all(is_aligned)
    }

    /// Writes code in place of the plates that were fused, of which the last stood at a position.
    pub fn replace_all(
        &mut self,
        sheet: &mut Sheet,
        earlier: &[usize],
        at: usize,
        code: impl FnOnce(&mut Self),
    ) {
        earlier.iter().for_each(|&position| self.remove(sheet, position));
        self.replace(sheet, at, code);
    }
}

impl Emit for Editor {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}
