//! Chooses names so that none hides another that is still in scope.

use rustc_hash::{FxHashMap, FxHashSet};

use super::forms;
use crate::ir::Program;
use crate::syntax::ast::Expr;
use crate::syntax::is_name;
use crate::types::Name;

#[derive(Default)]
pub struct Names {
    in_scope: FxHashSet<Name>,
    history: Vec<Name>,
    /// The last number that was put after each stem.
    counts: FxHashMap<String, usize>,
    /// The source's names, which made-up ones leave free.
    sources: FxHashSet<Name>,
    given: FxHashSet<Name>,
    /// The built-ins that an earlier attempt needed, and those that this one has used.
    needed: FxHashSet<Name>,
    used: FxHashSet<&'static str>,
}

impl Names {
    pub fn new(program: &Program, needed: FxHashSet<Name>) -> Self {
        let sources = program.vars.values().filter_map(|var| var.name.clone()).collect();
        let used = ["true", "false", "nothing"].into_iter().collect();
        Self { sources, needed, used, ..Self::default() }
    }

    pub fn built_in(&mut self, name: &'static str) -> Expr {
        self.used.insert(name);
        forms::name(name)
    }

    pub fn call(&mut self, name: &'static str, arguments: Vec<Expr>) -> Expr {
        forms::call(self.built_in(name), arguments)
    }

    pub fn is_needed(&self, name: &str) -> bool {
        self.needed.contains(name)
    }

    /// The built-ins to keep clear of next time, if this attempt may have hidden one.
    pub fn needed_if_hidden(&self) -> Option<FxHashSet<Name>> {
        let used = self.used.iter().map(|&name| Name::from(name));
        let is_hidden = self.used.iter().any(|&name| self.given.contains(name));
        is_hidden.then(|| used.chain(self.needed.iter().cloned()).collect())
    }

    /// The wanted name if it is free, else that name with a number. With none, `x1`, `x2` and so on.
    pub fn fresh(&mut self, wanted: Option<&str>) -> Name {
        let wanted = wanted.filter(|&name| name != "_" && is_name(name));
        let name = match wanted {
            Some(name) if self.is_free(name) => name.into(),
            Some(name) => self.numbered(format!("{name}_"), 1),
            None => self.numbered("x".into(), 0),
        };
        self.in_scope.insert(name.clone());
        self.given.insert(name.clone());
        self.history.push(name.clone());
        name
    }

    /// A name for a loop's index.
    pub fn index(&mut self, wanted: Option<&str>) -> Name {
        let usual = ["i", "j", "k"].into_iter().find(|name| self.is_free(name));
        self.fresh(wanted.or(usual))
    }

    fn is_free(&self, name: &str) -> bool {
        !self.in_scope.contains(name) && !self.needed.contains(name)
    }

    fn numbered(&mut self, stem: String, first: usize) -> Name {
        loop {
            let count = self.counts.entry(stem.clone()).or_insert(first);
            *count += 1;
            let name = format!("{stem}{count}");
            if self.is_free(&name) && !self.sources.contains(&*name) {
                return name.into();
            }
        }
    }

    pub fn mark(&self) -> usize {
        self.history.len()
    }

    /// Frees the names given since the mark.
    pub fn restore(&mut self, mark: usize) {
        for name in self.history.drain(mark..) {
            self.in_scope.remove(&name);
        }
    }
}
