//! The functions that round to a whole number, and the reals that each sends to a result `k`.

use crate::tables::Prim;

/// Formulas in `k` and, if there is one, the second operand `o`.
pub struct Cell {
    /// The lower and the upper end.
    pub ends: [&'static str; 2],
    /// Whether `x` is past the lower end, and short of the upper one.
    pub sides: [&'static str; 2],
    /// Whether those two are right at the ends themselves. If not, the next formula is.
    pub is_exact: bool,
    /// Whether `x` gives `k`.
    pub holds: &'static str,
    /// The lower end less `k`, in widths of a cell.
    pub shift: f64,
}

impl Prim {
    pub fn cell(self) -> Option<Cell> {
        let cell =
            |ends, sides, is_exact, holds, shift| Cell { ends, sides, is_exact, holds, shift };
        Some(match self {
            Prim::Floor => {
                cell(["k", "k + 1"], ["k <= x", "x < k + 1"], true, "k <= x && x < k + 1", 0.0)
            }
            Prim::Ceil => {
                cell(["k - 1", "k"], ["k - 1 < x", "x <= k"], true, "k - 1 < x && x <= k", -1.0)
            }
            Prim::Round => cell(
                ["k - 0.5", "k + 0.5"],
                ["k - 0.5 <= x", "x < k + 0.5"],
                false,
                "k - 0.5 <= x && x <= k + 0.5 && round(x) == k",
                -0.5,
            ),
            Prim::Quotient => cell(
                ["k * o + min(o, 0)", "k * o + max(o, 0)"],
                ["k * o + min(o, 0) <= x", "x < k * o + max(o, 0)"],
                false,
                "div(x, o) == k",
                0.0,
            ),
            _ => return None,
        })
    }

    /// Whether it is a function of one operand that rounds.
    pub fn rounds(self) -> bool {
        matches!(self, Prim::Floor | Prim::Ceil | Prim::Round)
    }
}
