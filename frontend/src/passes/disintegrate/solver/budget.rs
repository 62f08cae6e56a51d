//! The bounds on a search, in statements visited.
//!
//! A long model needs work in proportion to its length, but hardly more dead ends than a short one.
//! So backtracking has a tighter budget of its own, which keeps refusals quick.

/// The least that each of the three budgets starts with.
const LEAST: usize = 250_000;
/// For each statement of the model, the work that may be done in all.
const FUEL: usize = 60;
/// For each statement, the work of backtracking: enough to run arithmetic backward once.
const BACKTRACKING: usize = 6;
/// For each statement, the work of copying: enough to put it into two branches, one in the other.
const COPYING: usize = 9;
/// A copy is written, analysed and loaded, so it takes at least this much work.
const COST_OF_COPY: usize = 2;

#[derive(Clone, Copy)]
pub struct Budget {
    fuel: usize,
    /// What is left for work that is undone, and for all work after a dead end until a case is solved.
    backtracking: usize,
    /// What is left for copying statements into arms, which can multiply long before anything fails.
    copying: usize,
    is_after_dead_end: bool,
}

impl Budget {
    pub fn new(statements: usize) -> Self {
        let [backtracking, copying] =
            [BACKTRACKING, COPYING].map(|each| LEAST.max(each * statements));
        Self { fuel: LEAST + FUEL * statements, backtracking, copying, is_after_dead_end: false }
    }

    pub fn is_spent(self) -> bool {
        self.fuel == 0 || self.backtracking == 0 || self.copying == 0
    }

    pub fn spend(&mut self, work: usize) {
        self.fuel = self.fuel.saturating_sub(work);
        if self.is_after_dead_end {
            self.backtracking = self.backtracking.saturating_sub(work);
        }
    }

    pub fn spend_on_copies(&mut self, statements: usize) {
        self.copying = self.copying.saturating_sub(COST_OF_COPY * statements);
    }

    /// All the work since an earlier budget has been undone, so it counts as backtracking.
    pub fn charge_undone(&mut self, start: Budget) {
        let backtracking = start.backtracking.saturating_sub(start.fuel - self.fuel);
        *self = Self { fuel: self.fuel, backtracking, ..start };
    }

    /// Counts what follows as backtracking, since it may well be undone too.
    pub fn meet_dead_end(&mut self) {
        self.is_after_dead_end = true;
    }

    /// Gives back what backtracking has cost since an earlier budget.
    pub fn refund_backtracking(&mut self, start: Budget) {
        (self.backtracking, self.is_after_dead_end) = (start.backtracking, start.is_after_dead_end);
    }

    /// Gives back what backtracking and copying have cost since an earlier budget.
    pub fn refund_all_but_fuel(&mut self, start: Budget) {
        *self = Self { fuel: self.fuel, ..start };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_after_a_dead_end_runs_out_sooner() {
        let mut budget = Budget::new(1000);
        let mut astray = budget;
        astray.meet_dead_end();
        budget.spend(LEAST);
        astray.spend(LEAST);
        assert!(!budget.is_spent() && astray.is_spent());
    }

    #[test]
    fn a_refund_gives_back_no_fuel() {
        let start = Budget::new(1000);
        let mut budget = start;
        budget.spend(LEAST);
        budget.charge_undone(start);
        assert!(budget.is_spent());
        budget.refund_backtracking(start);
        assert!(!budget.is_spent());
        budget.spend(1000 * FUEL);
        budget.refund_all_but_fuel(start);
        assert!(budget.is_spent());
    }
}
