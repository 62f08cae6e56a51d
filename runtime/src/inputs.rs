//! The words that a kernel reads its data from.

use crate::abi::PADDING;

/// The leaves of a program's inputs and observation, with the arrays that they point to.
///
/// Whoever fills it in answers for its matching the signature, as the [`abi`](crate::abi) says.
#[derive(Debug, Default)]
pub struct Inputs {
    leaves: Vec<u64>,
    arrays: Vec<Vec<u64>>,
}

impl Inputs {
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends a leaf.
    pub fn push(&mut self, word: u64) {
        self.leaves.push(word);
    }

    /// Stores an array and gives its address, to push as a leaf or to put in another array.
    pub fn array(&mut self, elements: &[u64]) -> u64 {
        let mut words = Vec::with_capacity(1 + elements.len() + PADDING);
        words.push(elements.len() as u64);
        words.extend_from_slice(elements);
        self.adopt(words)
    }

    /// Like [`Inputs::array`], without a copy, for words that are a length and then the elements.
    pub fn adopt(&mut self, mut words: Vec<u64>) -> u64 {
        assert_eq!(words[0], words.len() as u64 - 1);
        words.reserve_exact(PADDING);
        words.extend([0; PADDING]);
        let address = words[1..].as_ptr() as u64;
        self.arrays.push(words);
        address
    }

    /// The size of the data, as a rough measure of the work in one sample.
    pub fn words(&self) -> usize {
        self.leaves.len() + self.arrays.iter().map(Vec::len).sum::<usize>()
    }

    pub fn leaves(&self) -> &[u64] {
        &self.leaves
    }
}
