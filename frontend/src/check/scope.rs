//! What names stand for. Types have a space of their own.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::core::Local;
use crate::tables::Prim;
use crate::types::{Name, Sum, Type};

#[derive(Clone)]
pub enum Entry {
    Local(Local),
    /// A primitive that only formulas can name.
    Intrinsic(Prim),
    /// A `data` type as declared, with its parameters still open, and the tag of one constructor.
    Constructor(Arc<Sum>, usize),
    Data(Arc<Sum>),
    Alias(Type),
}

/// Whether it names a type, and the name.
type Key = (bool, Name);

pub type Definitions = FxHashMap<Key, Entry>;

#[derive(Default)]
pub struct Scope {
    visible: Definitions,
    /// Each definition in force, with the one that it hides.
    history: Vec<(Key, Option<Entry>)>,
}

impl Scope {
    pub fn define(&mut self, name: Name, entry: Entry) {
        let key = (matches!(entry, Entry::Data(_) | Entry::Alias(_)), name);
        let hidden = self.visible.insert(key.clone(), entry);
        self.history.push((key, hidden));
    }

    pub fn value(&self, name: &Name) -> Option<&Entry> {
        self.visible.get(&(false, name.clone()))
    }

    pub fn ty(&self, name: &Name) -> Option<&Entry> {
        self.visible.get(&(true, name.clone()))
    }

    pub fn names(&self, of_types: bool) -> impl Iterator<Item = &str> {
        self.visible.keys().filter(move |key| key.0 == of_types).map(|key| &*key.1)
    }

    pub fn mark(&self) -> usize {
        self.history.len()
    }

    /// Ends the definitions made since the mark.
    pub fn restore(&mut self, mark: usize) {
        for (key, hidden) in self.history.drain(mark..).rev() {
            match hidden {
                Some(entry) => self.visible.insert(key, entry),
                None => self.visible.remove(&key),
            };
        }
    }

    /// Ends the definitions made since the mark, and gives them.
    pub fn take_since(&mut self, mark: usize) -> Definitions {
        let keys = self.history[mark..].iter().map(|(key, _)| key);
        let definitions = keys.map(|key| (key.clone(), self.visible[key].clone())).collect();
        self.restore(mark);
        definitions
    }

    pub fn include(&mut self, definitions: &Definitions) {
        definitions.iter().for_each(|((_, name), entry)| self.define(name.clone(), entry.clone()));
    }
}
