//! Notes: statements that copy a value and say something about it.
//!
//! They exist only while the disintegrator works, and have to survive the copying of blocks. So a
//! note is written in the IR, as the application of a constant, which no program can hold.

use crate::ir::{Atom, Literal, Op};

#[derive(Clone, Copy, PartialEq)]
pub enum Note {
    /// Just another name: Figure 7's `x <~ return n`.
    Same,
    /// A continuous value that has been observed. It is known, but it is not an atom.
    Pinned,
    /// A factor that is not zero, or the upper bound of a loop that is not empty.
    Nonzero,
    /// What the other rounds of a loop give, once one has been taken out to be solved for.
    Remainder,
}

const NOTES: [Note; 4] = [Note::Same, Note::Pinned, Note::Nonzero, Note::Remainder];

impl Note {
    pub fn on(self, value: Atom) -> Op {
        Op::Apply(Literal::Nat(self as i64).into(), vec![value])
    }

    pub fn of(op: &Op) -> Option<(Note, Atom)> {
        match op {
            Op::Apply(Atom::Literal(Literal::Nat(note)), value) => {
                Some((NOTES[*note as usize], value[0]))
            }
            _ => None,
        }
    }
}
