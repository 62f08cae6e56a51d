//! The bounds on a search, in statements visited.
//!
//! A long model needs work in proportion to its length, but hardly more dead ends than a short one.
//! So there is a tighter bound on the work that may be in vain, and that keeps refusals quick.

/// The work that any search may do, in vain or not.
const LEAST: usize = 250_000;
/// For each statement of the model, the work that may be done.
const FUEL: usize = 60;
/// For each statement, the work that may be in vain: enough to run arithmetic backward once.
const PATIENCE: usize = 6;
/// For each statement, the work of copying: enough to put it into two branches, one in the other.
const ROOM: usize = 9;
/// A copy is written, learnt about and loaded, so it takes at least this much work.
const COPY: usize = 2;

#[derive(Clone, Copy)]
pub struct Budget {
    fuel: usize,
    /// What is left for work that is undone, and for the ways round a dead end until one succeeds.
    patience: usize,
    /// What is left for copying statements into arms, which can multiply long before anything fails.
    room: usize,
    /// Whether the work at hand is on a way round a dead end.
    is_in_doubt: bool,
}

impl Budget {
    pub fn new(statements: usize) -> Self {
        let [patience, room] = [PATIENCE, ROOM].map(|each| LEAST.max(each * statements));
        Self { fuel: LEAST + FUEL * statements, patience, room, is_in_doubt: false }
    }

    pub fn is_spent(self) -> bool {
        self.fuel == 0 || self.patience == 0 || self.room == 0
    }

    pub fn spend(&mut self, work: usize) {
        self.fuel = self.fuel.saturating_sub(work);
        self.patience = self.patience.saturating_sub(if self.is_in_doubt { work } else { 0 });
    }

    pub fn copy(&mut self, statements: usize) {
        self.room = self.room.saturating_sub(COPY * statements);
    }

    /// The work since an earlier budget has been undone.
    pub fn write_off(&mut self, start: Budget) {
        let patience = start.patience.saturating_sub(start.fuel - self.fuel);
        *self = Self { fuel: self.fuel, patience, ..start };
    }

    /// There has been a dead end, so the work that follows may well be in vain too.
    pub fn doubt(&mut self) {
        self.is_in_doubt = true;
    }

    /// The work since an earlier budget has solved one case of a value.
    pub fn vindicate(&mut self, start: Budget) {
        (self.patience, self.is_in_doubt) = (start.patience, start.is_in_doubt);
    }

    /// The work since an earlier budget has solved a whole value.
    pub fn renew(&mut self, start: Budget) {
        *self = Self { fuel: self.fuel, ..start };
    }
}
