//! Which draws of the original program have been solved for, however often they have been copied.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::ir::Var;

pub struct Pivots {
    chosen: Vec<Var>,
    /// Those that may not be chosen, so that another disintegration is found.
    banned: BTreeSet<Var>,
    /// For each copy of a draw, the original.
    originals: FxHashMap<Var, Var>,
}

impl Pivots {
    pub fn new(banned: BTreeSet<Var>) -> Self {
        Self { chosen: Vec::new(), banned, originals: FxHashMap::default() }
    }

    fn original(&self, draw: Var) -> Var {
        self.originals.get(&draw).copied().unwrap_or(draw)
    }

    pub fn record_copy(&mut self, copy: Var, draw: Var) {
        self.originals.insert(copy, self.original(draw));
    }

    pub fn choose(&mut self, draw: Var) {
        self.chosen.push(self.original(draw));
    }

    pub fn is_banned(&self, draw: Var) -> bool {
        self.banned.contains(&self.original(draw))
    }

    pub fn mark(&self) -> usize {
        self.chosen.len()
    }

    pub fn undo(&mut self, mark: usize) {
        self.chosen.truncate(mark);
    }

    pub fn into_chosen(self) -> BTreeSet<Var> {
        self.chosen.into_iter().collect()
    }
}
