//! Assigns lane buffers by a linear scan.
//!
//! ```text
//! ~a = draw; ~b = exp(~a); ~c = draw; ~d = pow(~b, ~c)
//!     ⇒   B0 = draw; B0 = exp(B0); B1 = draw; B0 = pow(B0, B1)
//! ```
//!
//! A buffer is used again as soon as its value is dead, which keeps a block in the first-level
//! cache. A region's result is written straight into the buffer of the loop state or the join that
//! receives it where that is free; the backend copies the others.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use cranelift_entity::SecondaryMap;

use crate::ssa::{Inst, Op, Region, Value, Values};

/// Gives the number of buffers.
pub fn assign(region: &Region, values: &mut Values) -> u32 {
    let mut ranges = LiveRanges::default();
    ranges.region(region);
    let mut scan = Scan {
        values,
        last_use: ranges.last_use,
        ends: ranges.ends.into_iter(),
        clock: 0,
        wanted: SecondaryMap::new(),
        buffers: Vec::new(),
        expiring: BinaryHeap::new(),
        free: BTreeSet::new(),
    };
    scan.region(region);
    scan.buffers.len() as u32
}

/// Whether the regions of an instruction hold values that need buffers.
fn is_control(inst: &Inst) -> bool {
    !inst.regions.is_empty() && !matches!(inst.op, Op::Lanes | Op::PerLane)
}

/// Time ticks at each instruction and at the end of each region.
#[derive(Default)]
struct LiveRanges {
    clock: usize,
    defined_at: SecondaryMap<Value, usize>,
    last_use: SecondaryMap<Value, usize>,
    /// When each open loop began, and the older values that it reads, which must outlast it.
    loops: Vec<(usize, Vec<Value>)>,
    /// When each control instruction ends, in the order in which they begin.
    ends: Vec<usize>,
}

impl LiveRanges {
    fn read(&mut self, value: Value) {
        self.last_use[value] = self.clock;
        let defined_at = self.defined_at[value];
        let outermost = self.loops.partition_point(|(began, _)| *began <= defined_at);
        if let Some((_, older)) = self.loops.get_mut(outermost) {
            older.push(value);
        }
    }

    fn region(&mut self, region: &Region) {
        region.params.iter().for_each(|param| self.defined_at[*param] = self.clock);
        for inst in &region.insts {
            self.clock += 1;
            if is_control(inst) {
                inst.args.iter().for_each(|arg| self.read(*arg));
                self.control(inst);
            } else {
                inst.for_each_use(&mut |value| self.read(value));
            }
            inst.outs.iter().for_each(|out| self.defined_at[*out] = self.clock);
        }
        self.clock += 1;
        region.results.iter().for_each(|result| self.read(*result));
    }

    fn control(&mut self, inst: &Inst) {
        let position = self.ends.len();
        self.ends.push(0);
        self.loops.extend(inst.op.is_loop().then(|| (self.clock, Vec::new())));
        inst.regions.iter().for_each(|region| self.region(region));
        if inst.op.is_loop() {
            let (_, older) = self.loops.pop().expect("the loop is open");
            older.into_iter().for_each(|value| self.last_use[value] = self.clock);
        }
        self.ends[position] = self.clock;
    }
}

#[derive(Clone, Copy, Default)]
struct Buffer {
    /// The last use of the value in it.
    busy_until: usize,
    /// How many open loops and branches have set it aside for their results.
    reserved: u32,
}

struct Scan<'a> {
    values: &'a mut Values,
    last_use: SecondaryMap<Value, usize>,
    ends: std::vec::IntoIter<usize>,
    clock: usize,
    /// Where each result of a region would best be.
    wanted: SecondaryMap<Value, Option<u32>>,
    buffers: Vec<Buffer>,
    expiring: BinaryHeap<Reverse<(usize, u32)>>,
    free: BTreeSet<u32>,
}

impl Scan<'_> {
    fn is_vacant(&self, buffer: u32, at: usize) -> bool {
        self.buffers[buffer as usize].busy_until <= at
    }

    /// A buffer that nothing reads after time `at`, and that nothing has set aside.
    fn any_free(&mut self, at: usize) -> u32 {
        while let Some(Reverse((_, buffer))) =
            self.expiring.peek().filter(|Reverse((end, _))| *end <= at)
        {
            self.free.insert(*buffer);
            self.expiring.pop();
        }
        while let Some(buffer) = self.free.pop_first() {
            let Buffer { busy_until, reserved } = self.buffers[buffer as usize];
            if reserved == 0 && busy_until <= at {
                return buffer;
            }
            if reserved == 0 {
                self.expiring.push(Reverse((busy_until, buffer)));
            }
        }
        self.buffers.push(Buffer::default());
        self.buffers.len() as u32 - 1
    }

    fn occupy(&mut self, buffer: u32, value: Value) {
        // An unread value still keeps its buffer from the others that are written with it.
        let busy_until = self.last_use[value].max(self.clock + 1);
        self.values[value].buffer = Some(buffer);
        self.buffers[buffer as usize].busy_until = busy_until;
        self.expiring.push(Reverse((busy_until, buffer)));
    }

    fn region(&mut self, region: &Region) {
        for inst in &region.insts {
            self.clock += 1;
            if is_control(inst) {
                self.control(inst);
            } else if inst.op != Op::Load {
                // A draw must not overwrite its parameters; all else reads a lane before writing it.
                let at = self.clock - usize::from(matches!(inst.op, Op::Noise(..)));
                let mut outs: Vec<Value> =
                    inst.outs.iter().copied().filter(|v| self.values.varies(*v)).collect();
                outs.sort_by_key(|out| self.wanted[*out].is_none());
                for out in outs {
                    let wanted = self.wanted[out].filter(|buffer| self.is_vacant(*buffer, at));
                    let buffer = wanted.unwrap_or_else(|| self.any_free(at));
                    self.occupy(buffer, out);
                }
            }
        }
        self.clock += 1;
    }

    fn control(&mut self, inst: &Inst) {
        let (start, end) =
            (self.clock, self.ends.next().expect("both walks meet the same instructions"));
        // A loop's state takes its buffer at the start; a branch's result, at the end of an arm.
        let from = if inst.op == Op::For { start } else { end };
        let mut joins: Vec<(usize, u32)> = Vec::new();
        for (k, &out) in inst.outs.iter().enumerate() {
            if !self.values.varies(out) {
                continue;
            }
            let incoming = match inst.op {
                Op::For => vec![inst.args[k + 1]],
                _ => inst.regions.iter().map(|region| region.results[k]).collect(),
            };
            let is_usable = |buffer: &u32| {
                self.is_vacant(*buffer, from) && joins.iter().all(|(_, taken)| taken != buffer)
            };
            let own = incoming.iter().filter_map(|value| self.values[*value].buffer);
            let buffer = self.wanted[out].into_iter().chain(own).find(is_usable);
            let buffer = buffer.unwrap_or_else(|| self.any_free(start));
            self.buffers[buffer as usize].reserved += 1;
            inst.regions.iter().for_each(|region| self.wanted[region.results[k]] = Some(buffer));
            joins.push((k, buffer));
        }
        let before: Vec<usize> =
            joins.iter().map(|(_, b)| self.buffers[*b as usize].busy_until).collect();
        for region in &inst.regions {
            for (&(k, buffer), busy_until) in joins.iter().zip(&before) {
                self.buffers[buffer as usize].busy_until = *busy_until;
                if inst.op == Op::For {
                    self.occupy(buffer, region.params[k + 1]);
                }
            }
            self.region(region);
        }
        for (k, buffer) in joins {
            self.buffers[buffer as usize].reserved -= 1;
            self.occupy(buffer, inst.outs[k]);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::parse_with_names;

    #[test]
    fn a_buffer_is_used_again_once_its_value_is_dead() {
        let before = "
            run {
              ~a: float = draw.normal
              ~b: float = exp ~a
              ~c: float = draw.normal
              ~d: float = pow ~b, ~c
              yield ~d
            }";
        let (mut kernel, names) = parse_with_names(before);
        assert_eq!(super::assign(&kernel.run, &mut kernel.values), 2);
        let buffers = ["~a", "~b", "~c", "~d"].map(|name| kernel.values[names[name]].buffer);
        assert_eq!(buffers, [0, 0, 1, 0].map(Some));
    }
}
