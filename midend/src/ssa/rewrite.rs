//! Copies code through the builder, for passes that replace some instructions and keep the rest.

use cranelift_entity::SecondaryMap;

use super::{Builder, Inst, Kernel, Nest, Op, Region, Value};

pub struct Rewriting {
    pub b: Builder,
    /// The new value of each old one. Constants, and values from outside, have no entry.
    renaming: SecondaryMap<Value, Option<Value>>,
}

impl Rewriting {
    /// Takes the kernel's values, which [`Rewriter::kernel`] gives back.
    pub fn of(kernel: &mut Kernel) -> Self {
        Self { b: Builder::new(std::mem::take(&mut kernel.values)), renaming: SecondaryMap::new() }
    }
}

/// A pass that writes a new version of a region. It overrides `inst`, and calls `copy` for what it
/// leaves alone.
pub trait Rewriter {
    fn state(&mut self) -> &mut Rewriting;

    fn builder(&mut self) -> &mut Builder {
        &mut self.state().b
    }

    /// Writes the instruction's replacement, and gives its results.
    fn inst(&mut self, inst: &Inst) -> Vec<Value> {
        self.copy(inst)
    }

    fn get(&mut self, old: Value) -> Value {
        self.state().renaming[old].unwrap_or(old)
    }

    fn get_all(&mut self, old: &[Value]) -> Vec<Value> {
        old.iter().map(|value| self.get(*value)).collect()
    }

    /// Lets new values stand for old ones, whose shapes they take on.
    fn bind(&mut self, old: &[Value], new: &[Value]) {
        let Rewriting { b, renaming } = self.state();
        old.iter().zip(new).for_each(|(old, new)| renaming[*old] = Some(*new));
        for (&old, &new) in old.iter().zip(new) {
            if b.ty(old).rank > 0 {
                let mut shape = b.values[old].shape.clone();
                shape.rename(|size| Some(renaming[size].unwrap_or(size)));
                b.declare(new, shape);
            }
        }
    }

    /// Gives the open region a parameter in place of each of these.
    fn params(&mut self, old: &[Value]) -> Vec<Value> {
        let b = self.builder();
        let new: Vec<Value> = old.iter().map(|old| b.param(b.ty(*old), b.range(*old))).collect();
        self.bind(old, &new);
        new
    }

    /// Rewrites a region's instructions into the open region, and gives its results.
    fn inline(&mut self, region: &Region) -> Vec<Value> {
        for inst in &region.insts {
            let outs = self.inst(inst);
            self.bind(&inst.outs, &outs);
        }
        self.get_all(&region.results)
    }

    fn region(&mut self, region: &Region, nest: Nest) -> Region {
        self.builder().open(nest);
        self.params(&region.params);
        let results = self.inline(region);
        self.builder().close(results)
    }

    fn arms(&mut self, branch: &Inst) -> [Region; 2] {
        [0, 1].map(|arm| self.region(&branch.regions[arm], Nest::Once))
    }

    /// Opens the new version of a `For` loop's body, with its parameters bound.
    fn open_loop(&mut self, inst: &Inst) {
        let count = self.get(inst.args[0]);
        let index = self.builder().open_loop(count);
        self.bind(&inst.regions[0].params, &[index]);
        self.params(&inst.regions[0].params[1..]);
    }

    fn copy(&mut self, inst: &Inst) -> Vec<Value> {
        let args = self.get_all(&inst.args);
        match inst.op {
            Op::Input(_) | Op::Centred(_) => {
                let b = self.builder();
                vec![b.total(inst.op, &[], b.ty(inst.outs[0]), b.range(inst.outs[0]))]
            }
            op if op.is_total() => vec![self.builder().apply(op, &args)],
            Op::Check => {
                self.builder().check(args[0], args[1], [args[2], args[3], args[4]]);
                Vec::new()
            }
            Op::If { rare } => match self.builder().values.as_bool(args[0]) {
                Some(truth) => self.inline(&inst.regions[usize::from(!truth)]),
                None => {
                    let arms = self.arms(inst);
                    self.builder().branch(args[0], rare, arms)
                }
            },
            Op::For => {
                self.open_loop(inst);
                let results = self.inline(&inst.regions[0]);
                let body = self.builder().close(results);
                self.builder().repeat(args[0], &args[1..], body)
            }
            Op::Scope { weighted } => {
                let body = self.region(&inst.regions[0], Nest::Once);
                self.builder().scope(args[0], weighted, body)
            }
            op => {
                let nest = if op.is_loop() || op == Op::Strip { Nest::Loop } else { Nest::Once };
                let regions = inst.regions.iter().map(|region| self.region(region, nest)).collect();
                let b = self.builder();
                let outs = inst.outs.iter().map(|out| b.values.like(*out)).collect();
                b.push(Inst { outs, op, args, regions })
            }
        }
    }

    /// Rewrites the run region and the functions, before anything is hoisted. What a pass replaces
    /// may leave dead code behind.
    fn kernel(&mut self, kernel: &mut Kernel) {
        kernel.run = self.region(&kernel.run, Nest::Once);
        for function in &mut kernel.functions {
            function.body = self.region(&function.body, Nest::Once);
        }
        kernel.values = std::mem::take(&mut self.builder().values);
    }

    /// The same for the run region alone.
    fn run_region(&mut self, kernel: &mut Kernel) {
        kernel.run = self.region(&kernel.run, Nest::Once);
        kernel.values = std::mem::take(&mut self.builder().values);
    }
}
