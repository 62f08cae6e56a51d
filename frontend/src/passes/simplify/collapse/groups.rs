//! Bringing the rows that pick an element of a plate to the draw of that element.
//!
//! ```text
//! m <~ plate k of K: prior                    rows = the rows, in the order of z
//! plate i of n: observe(f(m[z[i]]), y[i])  ⇒  m <~ plate k of K: { x <~ prior; plate i in rows[k]: observe(f(x), y[i]) }
//! ```
//!
//! Each element is then a lone draw with a plate of weights, which the other rules know. The plates
//! and arms around a weight become one list of rows, so each row is visited once.

use rustc_hash::FxHashSet;

use super::super::Simplifier;
use crate::algebra::Writer;
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Fold, Op, Operand, Rewrite, Statement, Substitution, Var, fuse, nat};
use crate::tables::Prim;
use crate::types::Type;

/// For rows that have so many parts each: the row of each part, and its position in that row.
const PARTS: &str = "do {
    (starts, total) <~ chain s from 0 for i of size(sizes): return (s, s + sizes[i]);
    ends = bucket i from 0 to size(sizes): r_index b = total + 1 of starts[i] + sizes[i]: r_add 1;
    (rows, _) <~ chain s from 0 for j of total: return (s + ends[j], s + ends[j]);
    return (rows, array j of total: abs(j - starts[rows[j]])) }";

/// The rows in the order of their keys, where those of each key start, and how many they are. Keys
/// that are out of range make one more group.
const GROUPS: &str = "do {
    n = size(keys);
    codes = array i of n: min(keys[i], groups) * n + i;
    falls = summate i from 1 to n: if codes[i] < codes[abs(i - 1)]: 1 else: 0;
    sorted = (if falls == 0: codes else: sort(codes));
    counts = bucket i from 0 to n: r_index b = groups + 1 of min(keys[i], groups): r_add 1;
    (starts, _) <~ chain s from 0 for k of groups: return (s, s + counts[k]);
    return (array i of n: mod(sorted[i], n), starts, counts) }";

/// A plate or an arm around a weight.
#[derive(Clone, Copy)]
pub(super) enum Layer {
    Plate { size: Operand, index: Var },
    Arm { condition: Operand, truth: bool },
}

/// A [site](super::sites), taken apart.
pub(super) struct Site<'a> {
    pub layers: Vec<Layer>,
    /// The statements beside those and beside the weight.
    beside: Vec<&'a Statement>,
    pub weight: &'a Statement,
}

/// The times that a weight is applied.
struct Rows {
    count: Operand,
    /// The index of each plate, and its value in each row unless that is the row's own number.
    indices: Vec<(Var, Option<Operand>)>,
}

impl Simplifier {
    /// Joins each plate of draws in a block with the sites that read it.
    pub(super) fn gather_rows(&mut self, block: &mut Block) {
        // An index that is out of range is an error only where the weights leave some mass.
        let mut checks = Vec::new();
        for at in (0..block.statements.len()).rev() {
            let Statement { outs, op, .. } = &block.statements[at];
            if self.is_plate_of_draws(op) && !outs.is_empty() {
                self.gather(&mut block.statements, at, &mut checks);
            }
        }
        for mut statement in std::mem::take(&mut block.statements) {
            if self.is_plate_of_draws(&statement.op) && statement.op.runs(&Op::is_weight) {
                self.gather_rows(statement.op.blocks_mut()[0]);
            } else if let Some(flat) = self.flatten(&statement) {
                block.statements.extend(flat.statements);
                continue;
            }
            block.statements.push(statement);
        }
        let weighs = |each: &Statement| each.op.runs(&Op::is_weight);
        let end = block.statements.iter().rposition(weighs).map_or(0, |last| last + 1);
        block.statements.splice(end..end, checks);
    }

    fn is_plate_of_draws(&self, op: &Op) -> bool {
        matches!(*op, Op::Plate { size, .. } if !self.facts.is_varying(size))
            && op.runs(&Op::is_draw)
    }

    /// Moves the plate at a position down to each statement that weighs its elements, and joins the two.
    fn gather(&mut self, statements: &mut Vec<Statement>, at: usize, checks: &mut Vec<Statement>) {
        let later = statements.split_off(at + 1);
        let Some(mut plate) = statements.pop() else { return };
        // The statements that the plate has not passed, and what those that cannot be passed bind.
        let (mut passed, mut derived) = (Vec::<Statement>::new(), FxHashSet::default());
        for statement in later {
            let reads = |op: &Op, plate: &Statement, derived: &FxHashSet<Var>| {
                op.free_vars().iter().any(|var| derived.contains(var) || plate.outs.contains(var))
            };
            if !reads(&statement.op, &plate, &derived) {
                passed.push(statement);
                continue;
            }
            let is_ready =
                |block: &Block| !block.free_vars().iter().any(|var| derived.contains(var));
            let alone = Block { statements: vec![statement.clone()], results: Vec::new() };
            let partner = match statement.op.runs(&Op::is_weight) {
                true if is_ready(&alone) && self.is_aligned(&plate, &statement) => {
                    Some((alone, None))
                }
                true => {
                    let site = self.with_sources(&statement, statements.iter().chain(&passed));
                    self.regroup(&plate, &site).filter(|(block, _)| is_ready(block))
                }
                false => None,
            };
            let Some((mut partner, check)) = partner else {
                derived.extend(statement.outs.iter().copied());
                passed.push(statement);
                continue;
            };
            statements.extend(passed.extract_if(.., |each| !reads(&each.op, &plate, &derived)));
            let by_group = partner.statements.pop().expect("the plate is the last statement");
            statements.extend(partner.statements);
            checks.extend(check);
            plate = Statement { span: plate.span, ..fuse(self, &[&plate, &by_group]) };
            self.facts.note(&plate, &self.builder.vars);
        }
        statements.push(plate);
        statements.extend(passed);
    }

    /// Whether a statement is a plate of the size of another, which it reads only at its own index.
    fn is_aligned(&self, plate: &Statement, other: &Statement) -> bool {
        let (&Op::Plate { size, .. }, &Op::Plate { size: own, index, .. }) = (&plate.op, &other.op)
        else {
            return false;
        };
        let subscripts = other.op.subscripts(&plate.outs.iter().copied().collect());
        self.facts.shapes.are_equal(size, own) && subscripts == Some(vec![index.into()])
    }

    pub(super) fn site<'a>(&self, mut statements: &'a [Statement]) -> Option<Site<'a>> {
        let (mut layers, mut beside) = (Vec::new(), Vec::new());
        loop {
            let (last, before) =
                statements.split_last().filter(|(last, _)| last.outs.is_empty())?;
            before.iter().all(|each| !each.op.has_effects(&self.functions)).then_some(())?;
            beside.extend(before);
            let (layer, inner) = match last.op {
                ref op if op.is_weight() => return Some(Site { layers, beside, weight: last }),
                ref op if op.operands().iter().any(|&&head| self.facts.is_varying(head)) => {
                    return None;
                }
                Op::Plate { size, index, ref body } => (Layer::Plate { size, index }, body),
                Op::If { condition, ref then, ref otherwise } => {
                    let truth = otherwise.statements.is_empty();
                    (truth || then.statements.is_empty()).then_some(())?;
                    (Layer::Arm { condition, truth }, if truth { then } else { otherwise })
                }
                _ => return None,
            };
            layers.push(layer);
            statements = &inner.statements;
        }
    }

    /// A site as a plate over the elements of another, if it reads one of them, which the data picks.
    /// The second part is the check that each row's is in range.
    fn regroup(&mut self, plate: &Statement, block: &Block) -> Option<(Block, Option<Statement>)> {
        let Op::Plate { size: groups, .. } = plate.op else { return None };
        let (site, locals) = (self.site(&block.statements)?, Definitions::of(&block.statements));
        let reads = site.beside.iter().filter_map(|each| match each.op {
            Op::Index(Operand::Var(array), key) if plate.outs.contains(&array) => {
                Some((*each, array, key))
            }
            _ => None,
        });
        let reads: Vec<(&Statement, Var, Operand)> = reads.collect();
        let &(read, _, key) = reads.first()?;
        if self.facts.is_varying(key) || reads.iter().any(|&(.., other)| other != key) {
            return None;
        }
        self.builder.span = read.span;
        if key.literal().is_some() && self.facts.is_below(key, groups, &self.builder.vars) {
            let at_key = self.block(|s| {
                s.plate(groups, |s, group| {
                    let mut copies = Substitution::default();
                    for &(read, array, _) in &reads {
                        copies.replace(read.outs[0], s.builder.index(array.into(), group));
                    }
                    let is_here = s.builder.prim(Prim::Equal, &[group, key]);
                    s.note_from(0);
                    s.branches(is_here, |s, is_here| match is_here {
                        true => s.inline(&mut copies, block),
                        false => Vec::new(),
                    })
                })
            });
            return self.is_aligned(plate, at_key.statements.last()?).then_some((at_key, None));
        }
        let mut regrouped = self.block(|s| {
            let rows = s.rows(&site, &locals);
            let keys =
                s.plate(rows.count, |s, row| vec![s.at_row(&rows, row, &locals).operand(s, key)]);
            let sorted = s.builder.formula(GROUPS, &[("keys", keys[0]), ("groups", groups)], None);
            s.note_from(0);
            s.plate(groups, |s, group| {
                let [start, count] = [1, 2].map(|which| s.builder.index(sorted[which], group));
                s.note_from(0);
                s.plate(count, |s, member| {
                    let place = s.builder.prim(Prim::Add, &[start, member]);
                    let row = s.builder.index(sorted[0], place);
                    let mut writer = s.at_row(&rows, row, &locals);
                    key.var().into_iter().for_each(|key| writer.map.bind(key, group));
                    for &(read, array, _) in &reads {
                        writer.map.bind(read.outs[0], s.builder.index(array.into(), group));
                    }
                    s.note_from(0);
                    writer.statement(s, site.weight);
                    Vec::new()
                })
            });
            vec![keys[0], rows.count]
        });
        let [keys, count] = std::mem::take(&mut regrouped.results)[..] else { return None };
        self.is_aligned(plate, regrouped.statements.last()?).then_some(())?;
        let mut check = self.block(|s| {
            let is_empty = s.builder.prim(Prim::Equal, &[count, nat(0)]);
            let inside = s.block(|s| {
                let greatest =
                    s.fold(Fold::Max, nat(0), count, |s, row| s.builder.index(keys, row));
                s.builder.check_index(greatest, groups);
                Vec::new()
            });
            s.builder
                .emit(Op::If { condition: is_empty, then: Block::default(), otherwise: inside }, [])
        });
        let last = check.statements.pop();
        let end = regrouped.statements.len() - 1;
        regrouped.statements.splice(end..end, check.statements);
        Some((regrouped, last))
    }

    /// A site that weighs the shares of a simplex, as one plate, in which the rules can tally them.
    fn flatten(&mut self, statement: &Statement) -> Option<Block> {
        let statements = std::slice::from_ref(statement);
        let site = self.site(statements)?;
        let is_flat = matches!(site.layers[..], [] | [Layer::Plate { .. }]);
        let is_simplex = |var: &Var| self.facts.alphas((*var).into()).is_some();
        if is_flat || !statement.op.free_vars().iter().any(is_simplex) {
            return None;
        }
        let locals = Definitions::of(statements);
        self.builder.span = statement.span;
        Some(self.block(|s| {
            let rows = s.rows(&site, &locals);
            s.plate(rows.count, |s, row| {
                s.at_row(&rows, row, &locals).statement(s, site.weight);
                Vec::new()
            })
        }))
    }

    /// Writes the list of a site's rows.
    fn rows(&mut self, site: &Site, locals: &Definitions) -> Rows {
        let mut rows = Rows { count: nat(1), indices: Vec::new() };
        for (depth, &layer) in site.layers.iter().enumerate() {
            if let (0, Layer::Plate { size, index }) = (depth, layer) {
                let count = Writer::new(locals).operand(self, size);
                rows = Rows { count, indices: vec![(index, None)] };
                continue;
            }
            // An arm is a plate of one row or of none.
            let sizes = self.plate(rows.count, |s, row| {
                let mut writer = s.at_row(&rows, row, locals);
                vec![match layer {
                    Layer::Plate { size, .. } => writer.operand(s, size),
                    Layer::Arm { condition, truth } => {
                        let condition = writer.operand(s, condition);
                        s.branch(condition, |_, holds| nat(usize::from(holds == truth)))
                    }
                }]
            });
            let parts = self.builder.formula(PARTS, &[("sizes", sizes[0])], None);
            for (_, values) in &mut rows.indices {
                let each = |all| {
                    let arguments = [("all", all), ("rows", parts[0])];
                    self.formula("all[rows]", &arguments, Type::array(Type::Nat))
                };
                *values = Some(values.map_or(parts[0], each));
            }
            if let Layer::Plate { index, .. } = layer {
                rows.indices.push((index, Some(parts[1])));
            }
            rows.count = self.builder.size(parts[0]);
            self.note_from(0);
        }
        rows
    }

    /// A writer of a site's values in one row.
    fn at_row<'a>(&mut self, rows: &Rows, row: Operand, locals: &'a Definitions) -> Writer<'a> {
        let mut writer = Writer::new(locals);
        for &(index, values) in &rows.indices {
            writer.map.bind(index, values.map_or(row, |all| self.builder.index(all, row)));
        }
        self.note_from(0);
        writer
    }
}
