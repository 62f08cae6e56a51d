//! Forward dependence: the values that are computed from some sources.
//!
//! [`Dependence::find`] is the one traversal. A question is a [`Rule`] for each instruction, and the
//! common questions are the other constructors.
//!
//! A value does not depend on a branch or a loop merely by standing inside it. In
//! `if draw < 0 { y = exp(data) }`, the branch's result depends on the draw, and `y` does not.

use cranelift_entity::EntitySet;

use crate::ssa::{Arith, Inst, Kernel, Op, Region, Scalar, Value};

/// When an instruction's results are dependent. An update's result is the array that it changes.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Always,
    /// Nor is anything inside it.
    Never,
    /// All of them, and a loop's states too, if an argument or a captured value is.
    Operands,
    /// The same, with the arguments left out.
    Captures,
    /// For a branch, a scope or a loop with states: each one if a value that it can take is. A condition
    /// or a count does not matter.
    EachResult,
}

/// The values that depend on the sources. No constant does.
pub struct Dependence(EntitySet<Value>);

impl Dependence {
    /// The sources are `seeds`, and the results of the instructions whose rule is `Always`.
    pub fn find(
        region: &Region,
        seeds: impl IntoIterator<Item = Value>,
        rule: impl Fn(&Inst) -> Rule,
    ) -> Self {
        let found = Dependence(EntitySet::new());
        let mut search = Search { seeds: EntitySet::new(), rule, can_depend: |_| true, found };
        search.seeds.extend(seeds);
        search.region(region);
        search.found
    }

    /// On some values, such as the index of the loop whose body this is.
    pub fn on_values(region: &Region, sources: &[Value]) -> Self {
        Self::find(region, sources.iter().copied(), |_| Rule::Operands)
    }

    /// On the position at which a gradient or a result is wanted.
    pub fn on_position(region: &Region) -> Self {
        Self::find(region, [], |inst| source_if(inst, |op| op == Op::Position))
    }

    /// On the lane: on a draw, or on the iteration that a strip's lane stands for. This predicts what
    /// the vectoriser will find to vary, and takes all of an instruction's results together.
    pub fn on_lane(region: &Region) -> Self {
        Self::find(region, [], |inst| match inst.op {
            Op::Freeze => Rule::Never,
            _ => source_if(inst, |op| matches!(op, Op::Noise(..) | Op::Window)),
        })
    }

    /// On anything but the inputs and the indices of loops over them. All other values are *data*:
    /// pure code can compute them with no sample at hand.
    pub fn beyond_data(region: &Region) -> Self {
        Self::find(region, [], |inst| source_if(inst, |op| !op.is_pure()))
    }

    /// Activity analysis: the doubles, and arrays of them, that have a derivative in the position.
    /// A function's parameter is active if any call makes it so.
    pub fn active(kernel: &Kernel) -> Self {
        let is_float = |value: Value| kernel.values[value].ty.scalar == Scalar::Float;
        let rule = |inst: &Inst| match inst.op {
            Op::Position => Rule::Always,
            Op::For | Op::While | Op::If { .. } | Op::Scope { .. } => Rule::EachResult,
            Op::Arith(Arith::Floor | Arith::StopGradient) => Rule::Never,
            _ if written(inst).iter().copied().any(is_float) => Rule::Operands,
            _ => Rule::Never,
        };
        let (seeds, found) = (EntitySet::new(), Dependence(EntitySet::new()));
        let mut search = Search { seeds, rule, can_depend: is_float, found };
        let mut pending = vec![&kernel.run];
        while let Some(region) = pending.pop() {
            search.region(region);
            region.for_each_inst(&mut |inst| {
                if let Op::Call(callee) = inst.op {
                    let body = &kernel.functions[callee as usize].body;
                    if search.found.contains_any(&inst.outs)
                        && search.pass_on(&inst.args, &body.params)
                    {
                        pending.push(body);
                    }
                }
            });
        }
        search.found
    }

    pub fn contains(&self, value: Value) -> bool {
        self.0.contains(value)
    }

    pub fn contains_any(&self, values: &[Value]) -> bool {
        values.iter().any(|value| self.contains(*value))
    }
}

/// The rule that makes a source of some operations, and of each instruction that holds one.
fn source_if(inst: &Inst, is_source: impl Fn(Op) -> bool) -> Rule {
    if inst.any(&mut |inner| is_source(inner.op)) { Rule::Always } else { Rule::Operands }
}

fn written(inst: &Inst) -> &[Value] {
    match inst.op {
        Op::Update(_) | Op::Scatter { .. } => &inst.args[..1],
        _ => &inst.outs,
    }
}

struct Search<R, C> {
    /// A seed is found only when the search reaches its definition. So a region that has not been
    /// entered reads a dependent value only if it captures one.
    seeds: EntitySet<Value>,
    rule: R,
    /// Leaves out some of the results that a rule takes together.
    can_depend: C,
    found: Dependence,
}

impl<R: Fn(&Inst) -> Rule, C: Fn(Value) -> bool> Search<R, C> {
    fn region(&mut self, region: &Region) {
        self.find_seeds(&region.params);
        for inst in &region.insts {
            match (self.rule)(inst) {
                Rule::Never => {}
                Rule::Always => self.all_results(inst, true),
                Rule::Operands => {
                    let reads = self.found.contains_any(&inst.args) || self.captures(inst);
                    self.all_results(inst, reads);
                }
                Rule::Captures => self.all_results(inst, self.captures(inst)),
                Rule::EachResult => self.each_result(inst),
            }
            self.find_seeds(&inst.outs);
        }
    }

    fn find_seeds(&mut self, defined: &[Value]) {
        if !self.seeds.is_empty() {
            self.found
                .0
                .extend(defined.iter().copied().filter(|value| self.seeds.contains(*value)));
        }
    }

    fn captures(&self, inst: &Inst) -> bool {
        let mut captures = false;
        for inner in &inst.regions {
            inner.for_each_use(&mut |value| captures |= self.found.contains(value));
        }
        captures
    }

    /// A loop's states are settled before its body is entered, so one visit is enough.
    fn all_results(&mut self, inst: &Inst, is_dependent: bool) {
        if is_dependent {
            let has_free_index = inst.op == Op::For && !self.found.contains(inst.args[0]);
            let params = inst.regions.iter().flat_map(|inner| &inner.params);
            let all = params.skip(has_free_index.into()).chain(written(inst)).copied();
            self.found.0.extend(all.filter(|value| (self.can_depend)(*value)));
        }
        inst.regions.iter().for_each(|inner| self.region(inner));
    }

    fn each_result(&mut self, inst: &Inst) {
        for inner in &inst.regions {
            let (starts, states, results) = match inst.op {
                Op::While => (&inst.args[..], &inner.params[..], &inner.results[1..]),
                _ => {
                    (&inst.args[1..], inner.params.get(1..).unwrap_or_default(), &inner.results[..])
                }
            };
            self.pass_on(starts, states);
            self.region(inner);
            while self.pass_on(results, states) {
                self.region(inner);
            }
            // A loop that runs no iteration gives its starting states.
            self.pass_on(states, &inst.outs);
            self.pass_on(results, &inst.outs);
        }
    }

    /// Makes each of `to` dependent whose partner in `from` is, and says whether any is new.
    fn pass_on(&mut self, from: &[Value], to: &[Value]) -> bool {
        let mut grew = false;
        for (from, to) in from.iter().zip(to) {
            grew |= self.found.contains(*from) && self.found.0.insert(*to);
        }
        grew
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::testing::parse_with_names;

    /// The names of the dependent values, in the order of their definitions.
    fn dependent(question: fn(&Kernel) -> Dependence, text: &str) -> String {
        let (kernel, names) = parse_with_names(text);
        let found = question(&kernel);
        let mut names = Vec::from_iter(names.into_iter().filter(|(_, v)| found.contains(*v)));
        names.sort_by_key(|(_, value)| *value);
        Vec::from_iter(names.into_iter().map(|(name, _)| name)).join(" ")
    }

    #[test]
    fn the_data_includes_the_index_of_a_loop_unless_its_count_is_random() {
        let text = "
            run {
              xs: float[] = input.0
              z: float = draw.normal
              negative: bool = less z, 0.0
              n: int = select negative, 2, 3
              w: float = for 9, z |i: int, s: float| {
                x: float = load xs, i
                next: float = add s, x
                yield next
              }
              ys: float[] = for n |j: int| {
                y: float = load xs, j
                yield y
              }
              yield w
            }";
        assert_eq!(
            dependent(|k| Dependence::beyond_data(&k.run), text),
            "z negative n w s next ys j y"
        );
    }

    #[test]
    fn an_update_passes_dependence_to_its_array() {
        let text = "
            run {
              point: float[] = position
              a: float = load point, 0
              sums: float[] = filled 2, 0.0
              zeros: float[] = filled 2, 0.0
              update.add sums, 1, a
              frozen: float[] = freeze sums
              yield 0.0
            }";
        assert_eq!(dependent(|k| Dependence::on_position(&k.run), text), "point a sums frozen");
    }

    #[test]
    fn activity_follows_each_state_around_its_loop_and_stops_at_steps() {
        let text = "
            run {
              point: float[] = position
              a: float = load point, 0
              whole: float = floor a
              negative: bool = less a, 0.0
              sign: float = select negative, -1.0, 1.0
              x: float, y: float, z: float = for 9, a, 0.0, 0.0 |i: int, p: float, q: float, r: float| {
                yield q, p, sign
              }
              yield y
            }";
        assert_eq!(dependent(Dependence::active, text), "point a x y p q");
    }
}
