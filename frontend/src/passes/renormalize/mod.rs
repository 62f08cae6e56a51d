//! Joins each division by the mass of a truncated family to the score or the draw that it is for.
//!
//! ```text
//! mass = expect _ <~ do { v <~ normal(m, 1); let true = c < v; return v }: 1; factor 1 / mass
//!
//! observe(normal(m, 1), y); let true = c < y   ⇒   let true = c < y; factor density / mass, as one ratio
//! x <~ normal(m, 1); let true = c < x          ⇒   x <~ that normal's part above c
//! ```
//!
//! That is what `truncated` stands for, and what `normalize` makes of guards. Far in a tail the
//! density and the mass have huge logs, whose difference would be rounding noise. A division by any
//! other mass is [checked](divisors) for that.

mod divisors;
mod draws;
mod far;
mod masses;
mod rows;

use cranelift_entity::EntitySet;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::{Definitions, Facts, Steps, Variation, needed};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Op, Operand, Program, Rewrite, Statement, Substitution, Var, remove_dead,
};
use crate::passes::parts::Part;
use crate::tables::{Family, Prim, Support};
use crate::types::Type;
use divisors::Division;
use far::Far;
use masses::{Divisor, Owed, Quotient, Reciprocal};

/// A part with constant parameters is near if it reaches within so many scales of the family's bulk.
const NEAR: f64 = 5.0;
/// The simplifier sums over a draw of up to so many trials.
const MOST_TRIALS: i64 = 32;

/// If the simplifier `follows`, the draws that it can do more for are left to it.
pub fn renormalize(mut program: Program, follows: bool) -> Program {
    let divisions = divisors::divisions(&program);
    if divisions.is_empty() {
        return program;
    }
    let old = program.clone();
    let is_weight = |op: &Op| matches!(op, Op::Score { .. } | Op::Factor(_));
    let mut weighed = needed(&old.body, &[], &is_weight);
    for function in old.functions.values() {
        function.body.for_each_statement(&mut |each| weighed.extend(each.outs.iter().copied()));
    }
    let mut pass = Renormalizer {
        b: Builder::new(std::mem::take(&mut program.vars), program.span),
        old: &old,
        definitions: Definitions::of(old.blocks().flat_map(|block| &block.statements)),
        facts: Facts::of(&old),
        divisions,
        weighed,
        simplifier_follows: follows,
        quotients: FxHashMap::default(),
        is_in_expectation: false,
        switches: EntitySet::new(),
        compared: FxHashSet::default(),
    };
    for (new, old) in program.blocks_mut().zip(old.blocks()) {
        pass.b.open_function();
        let results = pass.inline(&mut Substitution::default(), old);
        *new = pass.b.close(results);
    }
    program.vars = pass.b.vars;
    remove_dead(&mut program);
    program
}

struct Renormalizer<'a> {
    b: Builder,
    old: &'a Program,
    definitions: Definitions<'a>,
    facts: Facts,
    divisions: FxHashMap<Var, Division>,
    /// What a score or a factor depends on.
    weighed: EntitySet<Var>,
    simplifier_follows: bool,
    /// The expectations that have been found to be masses of parts.
    quotients: FxHashMap<Var, Quotient<'a>>,
    /// There a draw stays as it is, since the integrator takes its guards for limits.
    is_in_expectation: bool,
    /// The conditions, in the new code, that a score is in a far tail.
    switches: EntitySet<Var>,
    /// The results of arms of which only step functions are used, in weights.
    compared: FxHashSet<Operand>,
}

impl Emit for Renormalizer<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.b
    }
}

impl Rewrite for Renormalizer<'_> {
    fn inline(&mut self, map: &mut Substitution, block: &Block) -> Vec<Operand> {
        let (wanted, mut owed) = (self.divided_by(block), Owed::default());
        let mut implied = FxHashSet::default();
        for (position, statement) in block.statements.iter().enumerate() {
            if implied.contains(&position) || self.defer(map, statement, &wanted, &mut owed) {
                continue;
            }
            let later = &block.statements[position + 1..];
            let span = std::mem::replace(&mut self.b.span, statement.span);
            let is_left = self.is_left_to_cells(block, position, &owed);
            match (!is_left).then(|| self.join(map, statement, later, &mut owed)).flatten() {
                Some(guards) => implied.extend(guards.into_iter().map(|at| position + 1 + at)),
                None => self.copy(map, statement),
            }
            self.b.span = span;
        }
        owed.divisors.iter().for_each(|divisor| self.divide(divisor));
        for multiplier in owed.multipliers {
            self.b.emit(Op::Factor(multiplier.value), []);
        }
        map.operands(&block.results)
    }

    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        if let Some(&division) = statement.outs.first().and_then(|out| self.divisions.get(out))
            && division.divisor.var().is_none_or(|mass| !self.quotients.contains_key(&mass))
        {
            division.of(map.operand(division.divisor)).check(&mut self.b);
        }
        let outer = self.is_in_expectation;
        self.is_in_expectation |= matches!(statement.op, Op::Expect(_));
        let values = self.copy_folding(map, statement);
        self.is_in_expectation = outer;
        values
    }

    fn append(&mut self, op: Op, original: &Statement) -> Vec<Operand> {
        let types: Vec<Type> = original.outs.iter().map(|&out| self.b.ty(out.into())).collect();
        if !op.has_effects(&self.old.functions) {
            return self.b.emit_pure(op, types);
        }
        let switch = op.inner().find_map(|inner| match inner.op {
            Op::If { condition: Operand::Var(var), .. } if self.switches.contains(var) => Some(var),
            _ => None,
        });
        if let Some(switch) = switch.filter(|_| types.is_empty())
            && rows::unswitch(&mut self.b, &op, switch, &self.old.functions).is_some()
        {
            return Vec::new();
        }
        self.b.emit(op, types)
    }
}

impl<'a> Renormalizer<'a> {
    /// The expectations by which the factors of a block divide.
    fn divided_by(&self, block: &Block) -> FxHashSet<Var> {
        let mass = |statement: &Statement| match statement.op {
            Op::Factor(weight) => Some(Reciprocal::of(&self.definitions, weight)?.mass),
            _ => None,
        };
        block.statements.iter().filter_map(mass).collect()
    }

    /// Takes a statement that finds the mass of a part, or that divides by it. The division is owed.
    fn defer(
        &mut self,
        map: &mut Substitution,
        statement: &Statement,
        wanted: &FxHashSet<Var>,
        owed: &mut Owed<'a>,
    ) -> bool {
        let span = std::mem::replace(&mut self.b.span, statement.span);
        let taken = match statement.op {
            Op::Expect(_) if wanted.contains(&statement.outs[0]) => {
                self.measure(map, statement.outs[0])
            }
            Op::Factor(weight) => self.owe(map, weight, owed),
            _ => None,
        };
        self.b.span = span;
        taken.is_some()
    }

    fn measure(&mut self, map: &mut Substitution, out: Var) -> Option<()> {
        let Op::Expect(body) = &self.definitions.get(out.into())?.op else { return None };
        let quotient = self.quotient(map, body)?;
        let over = quotient.over.as_ref().map_or(Operand::ONE, |over| over.value);
        map.bind(out, self.b.prim(Prim::Div, &[quotient.mass.value, over]));
        self.quotients.insert(out, quotient);
        Some(())
    }

    fn owe(&mut self, map: &Substitution, weight: Operand, owed: &mut Owed<'a>) -> Option<()> {
        let Reciprocal { mass, demand } = Reciprocal::of(&self.definitions, weight)?;
        owed.divide(self.quotients.get(&mass)?.clone());
        if let Some((holds, Statement { op: Op::Fail(message, shown), span, .. })) = demand {
            self.b.span = *span;
            self.b.check(map.operand(holds), message, &map.operands(shown));
        }
        Some(())
    }

    /// Divides by a mass as it stands.
    fn divide(&mut self, divisor: &Divisor) {
        self.check(divisor);
        self.b.formula("factor(1 / mass)", &[("mass", divisor.value)], None);
    }

    fn check(&mut self, divisor: &Divisor) {
        let span = std::mem::replace(&mut self.b.span, divisor.span);
        Division::by(divisor.value).check(&mut self.b);
        self.b.span = span;
    }

    /// Whether the simplifier will integrate out a draw that a division is owed for, since only step
    /// functions of it are weighed. A branch hands that knowledge on to its arms.
    fn is_left_to_cells(&mut self, block: &Block, position: usize, owed: &Owed) -> bool {
        let statement = &block.statements[position];
        let own_guards = match statement.op {
            _ if !self.simplifier_follows => return false,
            Op::Draw(family, _) => {
                match owed.divisors.iter().rfind(|it| it.part.family == family) {
                    Some(divisor) => {
                        divisor.guards.iter().filter(|each| each.op.is_guard()).count()
                    }
                    None => return false,
                }
            }
            Op::If { .. } | Op::Plus(_) if statement.op.runs(&|op| matches!(op, Op::Expect(_))) => {
                0
            }
            _ => return false,
        };
        let (mut steps, mut weights) = (Steps::of(&statement.outs), 0);
        let are_steps = block.statements[position + 1..].iter().all(|each| {
            let is_reached = steps.reaches(&each.op);
            weights += usize::from(is_reached && each.op.runs(&Op::is_weight));
            !is_reached
                || !each.op.runs(&Op::is_random) && steps.note(each, &self.facts, &self.b.vars)
        });
        let is_unused = |result: &Operand| match steps.get(*result) {
            Variation::Constant => true,
            Variation::Unknown => false,
            _ => {
                weights += 1;
                self.compared.contains(result)
            }
        };
        let is_compared = are_steps && block.results.iter().all(is_unused) && weights > own_guards;
        let arms = statement.op.blocks().into_iter().filter(|_| is_compared);
        self.compared.extend(arms.flat_map(|arm| &arm.results));
        is_compared && statement.op.is_draw()
    }

    /// Writes a draw or a score together with a division that is owed for it. Gives the positions of
    /// the later guards that this makes idle.
    fn join(
        &mut self,
        map: &mut Substitution,
        statement: &Statement,
        later: &[Statement],
        owed: &mut Owed<'a>,
    ) -> Option<Vec<usize>> {
        let (Op::Draw(family, parameters) | Op::Score { family, parameters, .. }) = &statement.op
        else {
            return None;
        };
        let is_owed = |Divisor { part, .. }: &Divisor| {
            part.family == *family && part.parameters == map.operands(parameters)
        };
        let position = owed.divisors.iter().rposition(is_owed)?;
        let divisor = &owed.divisors[position];
        let guards = match statement.op {
            Op::Score { value, .. } => self.score(map, divisor, value, later)?,
            _ => self.draw(map, divisor, statement.outs[0], later)?,
        };
        owed.divisors.remove(position);
        Some(guards)
    }

    fn score(
        &mut self,
        map: &mut Substitution,
        divisor: &Divisor,
        value: Operand,
        later: &[Statement],
    ) -> Option<Vec<usize>> {
        let (Divisor { part, near, far, .. }, x) = (divisor, map.operand(value));
        // The simplifier integrates a plain score over the interval behind a rounded observation.
        let point = match self.definitions.applied(value) {
            Some((Prim::ToProb, real)) => real[0],
            _ => value,
        };
        if matches!(
            self.definitions.get(point),
            Some(Statement { op: Op::Draw(Family::Lebesgue, _), .. })
        ) {
            return None;
        }
        // The far form holds only within the part. Conditioning may have decided the guards that say so.
        let (guards, mut is_inside) = (self.find_guards(map, divisor, x, later), Operand::TRUE);
        for statement in &divisor.guards {
            match statement.op {
                Op::Guard(holds) if guards.is_none() => {
                    is_inside = self.b.prim(Prim::And, &[is_inside, map.operand(holds)]);
                }
                _ => self.copy(map, statement),
            }
        }
        let b = &mut self.b;
        let is_far =
            far.iter().fold(Operand::FALSE, |any, far| b.prim(Prim::Or, &[any, far.holds]));
        let is_far = b.prim(Prim::And, &[is_far, is_inside]);
        b.branches(is_far, |b, is_far| {
            let (family, parameters) = (part.family, part.parameters.clone());
            if let Some((last, others)) = far.split_last().filter(|_| is_far) {
                b.in_support(family, &parameters, x).into_iter().for_each(|holds| b.guard(holds));
                let density = Far::cases(b, others, &mut |b, far| {
                    vec![far.unwrap_or(last).density(b, part, x)]
                });
                return b.emit(Op::Factor(density[0]), []);
            }
            if !has_far_forms(part) || guards.is_none() {
                Division::by(near.value).check(b);
            }
            b.emit(Op::Score { family, parameters, value: x }, []);
            b.formula("factor(1 / mass)", &[("mass", near.value)], None)
        });
        self.switches.extend(is_far.var());
        Some(guards.unwrap_or_default())
    }

    fn draw(
        &mut self,
        map: &mut Substitution,
        divisor: &Divisor,
        out: Var,
        later: &[Statement],
    ) -> Option<Vec<usize>> {
        let part = &divisor.part;
        let is_left =
            self.simplifier_follows && self.weighed.contains(out) && suits_the_simplifier(part);
        if is_left || self.is_in_expectation {
            return None;
        }
        let trial = map.rename(&mut self.b, out);
        let guards = self.find_guards(map, divisor, trial.into(), later)?;
        let value = if part.ends == [None, None] {
            let (family, parameters) = (part.family, part.parameters.clone());
            self.b.emit(Op::Draw(family, parameters), [family.entry().outcome.clone()])[0]
        } else {
            if !part.is_continuous() || !has_far_forms(part) {
                self.check(divisor);
            }
            draws::draw(&mut self.b, divisor)
        };
        if let Operand::Var(var) = value {
            self.b.vars[var].name = self.b.vars[out].name.clone();
        }
        map.bind(out, value);
        Some(guards)
    }
}

/// Whether each tail that a part could lie in has a far form.
fn has_far_forms(part: &Part) -> bool {
    let forms = part.family.far_tails();
    forms.iter().zip(part.ends.iter().rev()).all(|(form, end)| form.is_some() || end.is_none())
}

/// Whether the simplifier may sum a draw out, or else find it conjugate, with no loss of digits.
fn suits_the_simplifier(Part { family, parameters, ends }: &Part) -> bool {
    match family.support() {
        Support::Positions(_) => return true,
        Support::UpTo(trials) => {
            return parameters[trials].nat().is_some_and(|trials| trials <= MOST_TRIALS);
        }
        _ => {}
    }
    let constant = |operand: &Operand| operand.literal().map_or(f64::NAN, |it| it.as_f64());
    let [a, b, c] = [0, 1, 2].map(|position| parameters.get(position).map_or(0.0, constant));
    let (location, scale) = (family.bulk().guess)(a, b, c);
    let [lo, hi] = ends.map(|end| end.as_ref().map_or(location, constant));
    family.entry().outcome.is_continuous()
        && lo < location + NEAR * scale
        && location - NEAR * scale < hi
}
