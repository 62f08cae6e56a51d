//! The base measure of an observation, found from the joint program alone: Lebesgue measure plus the
//! atoms for each continuous number in it, and counting measure for each discrete one.

use hkc_frontend::evaluate::{Evaluator, Value};
use hkc_frontend::types::Type;

use super::cubature::{FEATURES, Features, Point, Shift};

const PILOT: u32 = 2048;
const BINS: usize = 48;

/// One number of the observation. Test functions vanish outside its atoms and bins.
struct Axis {
    /// Sorted, each with the share of the cube's coordinate that it takes.
    atoms: Vec<(f64, f64)>,
    /// Sorted, and between them about equally likely. They share the rest of the coordinate.
    edges: Vec<f64>,
    usual_width: f64,
    centre: f64,
    scale: f64,
}

impl Axis {
    /// `None` if rounding makes atoms of its own, as where `tanh` reaches 1.
    fn new(mut values: Vec<f64>, ty: &Type) -> Option<Axis> {
        values.sort_by(f64::total_cmp);
        values.extend(values.is_empty().then_some(0.0));
        let runs = || values.chunk_by(|a, b| a == b);
        let is_atom = |run: &&[f64]| run.len() > 1 || !ty.is_continuous();
        let spread: Vec<f64> = runs().filter(|run| !is_atom(run)).map(|run| run[0]).collect();
        let is_blurred = |pair: &&[f64]| {
            pair[0] != pair[1] && pair[1] - pair[0] < 1e-11 * pair[1].abs().max(1.0)
        };
        let points: Vec<f64> = runs().filter(is_atom).map(|run| run[0]).collect();
        if values.windows(2).filter(is_blurred).count() > 1
            || points.windows(2).any(|pair| is_blurred(&pair))
            || values.iter().any(|value| !value.is_finite())
        {
            return None;
        }
        let mut edges = Vec::new();
        if spread.len() > 2 * BINS {
            edges.extend((0..=BINS).map(|bin| spread[4 + bin * (spread.len() - 9) / BINS]));
            // A disintegration must also have no mass where the joint has none.
            let (margin, least) =
                ((edges[BINS] - edges[0]) / 8.0, if *ty == Type::Prob { 0.0 } else { f64::MIN });
            edges.insert(0, (edges[0] - margin).max(least));
            edges.push(edges[BINS + 1] + margin);
        }
        let total = values.len() - if edges.is_empty() { spread.len() } else { 0 };
        let atoms =
            runs().filter(is_atom).map(|run| (run[0], run.len() as f64 / total as f64)).collect();
        let [low, centre, high] = [1, 4, 7].map(|eighths| values[eighths * values.len() / 8]);
        let mut widths: Vec<f64> = edges.windows(2).map(|ends| ends[1] - ends[0]).collect();
        widths.sort_by(f64::total_cmp);
        let usual_width = widths.get(BINS / 2).copied().unwrap_or_default();
        Some(Axis { atoms, edges, usual_width, centre, scale: ((high - low) / 2.0).max(1e-3) })
    }

    fn is_atom(&self, value: f64) -> bool {
        self.atoms.binary_search_by(|atom| (atom.0 + 0.0).total_cmp(&(value + 0.0))).is_ok()
    }

    /// A factor of every test function: 0 outside the axis, and small in a wide bin, where a
    /// conditioned program's weights would be too uneven to integrate.
    fn window(&self, value: f64) -> f64 {
        let bin = self.edges.partition_point(|&edge| edge < value);
        match self.edges.get(bin) {
            _ if self.is_atom(value) => 1.0,
            Some(end) if bin > 0 => (2.0 * self.usual_width / (end - self.edges[bin - 1])).min(1.0),
            _ => 0.0,
        }
    }

    /// The value at a coordinate, and the base measure's density against that coordinate.
    fn at(&self, mut coordinate: f64) -> (f64, f64) {
        let mut left = 1.0;
        for &(atom, share) in &self.atoms {
            if coordinate < share {
                return (atom, share.recip());
            }
            (coordinate, left) = (coordinate - share, left - share);
        }
        let Some(bins) = self.edges.len().checked_sub(1) else { return (self.centre, 0.0) };
        let place = coordinate / left * bins as f64;
        let bin = (place as usize).min(bins - 1);
        let width = self.edges[bin + 1] - self.edges[bin];
        (self.edges[bin] + width * (place - bin as f64), width * bins as f64 / left)
    }
}

/// For tuples of scalars, arrays of scalars of fixed size, and an `either` of scalars or units.
pub struct Base {
    axes: Vec<Axis>,
    leaves: Vec<Type>,
    /// The size of each leaf that is an array.
    sizes: Vec<usize>,
    is_sum: bool,
    /// An observation that has weight.
    pub typical: Vec<Value>,
}

fn numbers(leaves: &[Value]) -> impl Iterator<Item = f64> {
    leaves
        .iter()
        .flat_map(|leaf| match leaf {
            Value::Array(elements) => elements.iter(),
            scalar => std::slice::from_ref(scalar).iter(),
        })
        .map(Value::as_f64)
}

impl Base {
    /// `None` if the joint program fails, has next to no mass, or is at the mercy of rounding.
    pub fn new(joint: &Evaluator, observed: &Type) -> Option<Base> {
        let (leaves, shift) = (observed.leaves(), Shift::new(u64::MAX));
        let mut pilot = Vec::new();
        for index in 0..PILOT {
            let outcome = joint.at(&[], &|dimension| shift.coordinate(index, dimension)).ok()?;
            pilot.extend(
                outcome.map(|(weight, outcome)| (weight.log(), outcome[..leaves.len()].to_vec())),
            );
        }
        // A point of little weight may lie so far out that no sampler reaches it.
        let candidates = pilot.get(PILOT as usize / 8..)?.iter().take(4);
        let typical = candidates.max_by(|a, b| a.0.total_cmp(&b.0))?.1.clone();
        // Far out, where there is no weight to speak of, rounding makes atoms of its own.
        let heaviest = pilot.iter().map(|point| point.0).fold(f64::NEG_INFINITY, f64::max);
        pilot.retain(|point| point.0 > heaviest - 60.0);
        let sizes: Vec<usize> = typical.iter().map(|leaf| leaf.elements().len()).collect();
        let types = leaves
            .iter()
            .zip(&sizes)
            .flat_map(|(ty, &size)| vec![ty.element().unwrap_or(ty).clone(); size.max(1)]);
        let types: Vec<Type> = types.collect();
        let mut base = Base {
            axes: Vec::new(),
            leaves,
            sizes,
            is_sum: matches!(observed, Type::Sum(_)),
            typical,
        };
        let rows: Vec<Vec<f64>> =
            pilot.iter().map(|(_, leaves)| numbers(leaves).collect()).collect();
        for (position, ty) in types.iter().enumerate() {
            let values =
                rows.iter().filter(|row| base.is_active(position, row[0])).map(|row| row[position]);
            base.axes.push(Axis::new(values.collect(), ty)?);
        }
        Some(base)
    }

    /// The field of the other constructor is no part of the value.
    fn is_active(&self, position: usize, tag: f64) -> bool {
        !self.is_sum || position == 0 || position == tag as usize + 1
    }

    pub fn dimension(&self) -> usize {
        self.axes.len()
    }

    pub fn split<'a>(&self, outcome: &'a [Value]) -> (&'a [Value], &'a [Value]) {
        outcome.split_at(self.leaves.len())
    }

    /// The leaves of the observation at a point of the cube, and the base's density there.
    pub fn at(&self, point: Point) -> (Vec<Value>, f64) {
        let (mut numbers, mut density) = (Vec::new(), 1.0);
        for (position, axis) in self.axes.iter().enumerate() {
            let is_active = self.is_active(position, numbers.first().copied().unwrap_or_default());
            let (number, factor) = if is_active { axis.at(point(position)) } else { (0.0, 1.0) };
            numbers.push(number);
            density *= factor;
        }
        let mut numbers = numbers.into_iter();
        let mut next =
            |ty: &Type| Value::of_type(ty, numbers.next().expect("there is an axis for each"));
        let leaves = self.leaves.iter().zip(&self.sizes).map(|(ty, &size)| match ty.element() {
            Some(element) => Value::Array((0..size).map(|_| next(element)).collect()),
            None => next(ty),
        });
        (leaves.collect(), density)
    }

    /// Bounded test functions of an observation and of the rest of the outcome, times a weight.
    pub fn features(&self, observed: &[Value], rest: &[Value], mut weight: f64) -> Features {
        let (tag, mut sway, mut atoms) = (numbers(observed).next().unwrap_or_default(), 0.0, 0.0);
        for (position, (axis, value)) in self.axes.iter().zip(numbers(observed)).enumerate() {
            if self.is_active(position, tag) {
                weight *= axis.window(value);
                if weight == 0.0 {
                    return [0.0; FEATURES];
                }
                sway += ((value - axis.centre) / axis.scale).atan() / (1 + position) as f64;
                atoms += f64::from(axis.is_atom(value)) / self.axes.len() as f64;
            }
        }
        let (first, last) = (rest[0].as_f64(), rest[rest.len() - 1].as_f64());
        [1.0, first, last, first * last, sway, (2.0 * sway).cos(), sway * first, atoms * last]
            .map(|value| value * weight)
    }
}
