//! The functions of the program, and the specialised clones that observe one of their results.

use rustc_hash::FxHashMap;

use crate::ir::{Block, Function, FunctionId, Functions};

pub struct Callees {
    functions: Functions,
    /// The clone for each function and position among its results.
    clones: FxHashMap<(FunctionId, usize), FunctionId>,
}

impl Callees {
    pub fn new(functions: Functions) -> Self {
        Self { functions, clones: FxHashMap::default() }
    }

    pub fn functions(&self) -> &Functions {
        &self.functions
    }

    pub fn into_functions(self) -> Functions {
        self.functions
    }

    pub fn set_body(&mut self, function: FunctionId, body: Block) {
        self.functions[function].body = body;
    }

    pub fn clone_of(&self, function: FunctionId, position: usize) -> Option<FunctionId> {
        self.clones.get(&(function, position)).copied()
    }

    /// Adds a clone before its body is solved, so that a recursive call finds it.
    pub fn add_clone(&mut self, of: FunctionId, position: usize, clone: Function) -> FunctionId {
        let clone = self.functions.push(clone);
        self.clones.insert((of, position), clone);
        clone
    }

    /// Forgets a clone whose body cannot be solved, and those made since, which may call it.
    pub fn abandon(&mut self, clone: FunctionId) {
        self.clones.retain(|_, other| *other < clone);
    }
}
