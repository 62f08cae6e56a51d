//! The memory that kernels ask for: arrays, from a bump arena, and the matrix of results.

use std::alloc::{Layout, alloc_zeroed, dealloc};
use std::ptr::NonNull;

use crate::abi::{LANE_STEP, MAX_LANES, PADDING};

/// The most bytes of arrays that one thread may hold, and also the most bytes of results.
pub const MEMORY_LIMIT: usize = 4 << 30;
const MOST_WORDS: usize = MEMORY_LIMIT / 8;
const FIRST_CHUNK: usize = 1 << 13;

/// Words that are aligned to a cache line, start as zeros, and never move.
pub(crate) struct Words {
    start: NonNull<u64>,
    length: usize,
}

// SAFETY: the words are owned, as a `Vec`'s are.
unsafe impl Send for Words {}

impl Words {
    /// The alignment is made by hand, because only a plain `calloc` leaves fresh pages untouched.
    fn layout(length: usize) -> Option<Layout> {
        Layout::array::<u64>(length.checked_add(LANE_STEP)?).ok()
    }

    /// `None` if the system has not the memory.
    pub fn new(length: usize) -> Option<Self> {
        // SAFETY: the layout's size is not zero.
        let start = NonNull::new(unsafe { alloc_zeroed(Self::layout(length)?) })?.cast();
        Some(Self { start, length })
    }

    pub fn start(&self) -> *mut u64 {
        self.start.as_ptr().map_addr(|address| address.next_multiple_of(64))
    }

    pub fn as_slice(&self) -> &[u64] {
        // SAFETY: `length` initialised words follow the aligned start.
        unsafe { std::slice::from_raw_parts(self.start(), self.length) }
    }

    pub fn as_mut_slice(&mut self) -> &mut [u64] {
        // SAFETY: likewise, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.length) }
    }

    pub fn doubles(&self) -> &[f64] {
        // SAFETY: any word is a double.
        unsafe { std::slice::from_raw_parts(self.start().cast(), self.length) }
    }

    pub fn doubles_mut(&mut self) -> &mut [f64] {
        // SAFETY: any word is a double, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start().cast(), self.length) }
    }
}

impl Drop for Words {
    fn drop(&mut self) {
        if let Some(layout) = Self::layout(self.length) {
            // SAFETY: `new` allocated this with the same layout.
            unsafe { dealloc(self.start.as_ptr().cast(), layout) }
        }
    }
}

/// A stack of arrays, in chunks that are kept for reuse.
#[derive(Default)]
pub(crate) struct Arena {
    chunks: Vec<Words>,
    /// The chunk in use, and the first free word in it.
    chunk: usize,
    offset: usize,
    /// The words asked for since the arena was made.
    pub demand: usize,
    /// A demand past which nothing more is given.
    pub most_demand: Option<usize>,
}

impl Arena {
    /// An array as the ABI lays it out.
    pub fn allocate(&mut self, length: u64, words_each: u64) -> Option<*mut u64> {
        let size = usize::try_from(length.checked_mul(words_each)?)
            .ok()
            .filter(|&size| size < MOST_WORDS)?;
        if self.is_overdrawn() {
            return None;
        }
        let alignment = if words_each > 1 { LANE_STEP } else { 1 };
        loop {
            let first = (self.offset + 1).next_multiple_of(alignment);
            let end = first + size + PADDING;
            match self.chunks.get(self.chunk) {
                Some(chunk) if end <= chunk.length => {
                    self.demand = self.demand.saturating_add(end - self.offset);
                    self.offset = end;
                    // SAFETY: the words from `first - 1` to `end` are in the chunk, and free.
                    unsafe {
                        let array = chunk.start().add(first);
                        array.sub(1).write(length);
                        array.add(size).write_bytes(0, PADDING);
                        return Some(array);
                    }
                }
                Some(_) if self.offset > 0 => (self.chunk, self.offset) = (self.chunk + 1, 0),
                _ => self.grow(end)?,
            }
        }
    }

    pub fn is_overdrawn(&self) -> bool {
        self.most_demand.is_some_and(|most| self.demand > most)
    }

    /// Replaces the free chunks by one of at least `words`.
    fn grow(&mut self, words: usize) -> Option<()> {
        let before: usize = self.chunks.iter().map(|chunk| chunk.length).sum();
        self.chunks.truncate(self.chunk);
        let room = MOST_WORDS.checked_sub(self.chunks.iter().map(|chunk| chunk.length).sum())?;
        if words > room {
            return None;
        }
        self.chunks.push(Words::new(before.max(FIRST_CHUNK).clamp(words, room))?);
        Some(())
    }

    pub fn mark(&self) -> u64 {
        (self.chunk as u64) << 32 | self.offset as u64
    }

    pub fn release(&mut self, mark: u64) {
        (self.chunk, self.offset) = ((mark >> 32) as usize, mark as u32 as usize);
    }
}

/// A block's results: row `r` holds the `r`-th word of every lane.
pub(crate) struct Results {
    words: Words,
    lanes: usize,
    rows: usize,
    /// How many words each lane has, if they came one at a time.
    filled: [usize; MAX_LANES],
    is_by_lane: bool,
}

impl Results {
    pub fn new() -> Option<Self> {
        Some(Self {
            words: Words::new(4 * MAX_LANES)?,
            lanes: 0,
            rows: 0,
            filled: [0; MAX_LANES],
            is_by_lane: false,
        })
    }

    pub fn clear(&mut self, lanes: usize) {
        if std::mem::take(&mut self.is_by_lane) {
            self.filled.fill(0);
        }
        (self.lanes, self.rows) = (lanes, 0);
    }

    pub fn push_row(&mut self) -> Option<*mut u64> {
        let used = self.rows * self.lanes;
        if used + self.lanes > self.words.length {
            let length = (2 * self.words.length).min(MOST_WORDS);
            let mut words = Words::new(length).filter(|_| used + self.lanes <= length)?;
            words.as_mut_slice()[..used].copy_from_slice(self.words());
            self.words = words;
        }
        self.rows += 1;
        Some(self.words.start().wrapping_add(used))
    }

    pub fn push_word(&mut self, lane: usize, word: u64) -> Option<()> {
        self.is_by_lane = true;
        let row = *self.filled.get(lane)?;
        if row == self.rows {
            self.push_row()?;
        }
        *self.words.as_mut_slice().get_mut(row * self.lanes + lane)? = word;
        self.filled[lane] += 1;
        Some(())
    }

    pub fn words(&self) -> &[u64] {
        &self.words.as_slice()[..self.rows * self.lanes]
    }

    pub fn filled(&self) -> Option<&[usize]> {
        self.is_by_lane.then(|| &self.filled[..self.lanes])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_keep_their_place_as_the_arena_grows() {
        let mut arena = Arena::default();
        let arrays: Vec<_> = (0..200).map(|k| arena.allocate(k, 8).unwrap()).collect();
        for (length, array) in arrays.into_iter().enumerate() {
            assert_eq!(array.addr() % 64, 0);
            // SAFETY: an array's length is the word before it.
            assert_eq!(unsafe { array.sub(1).read() }, length as u64);
        }
    }

    #[test]
    fn released_memory_is_used_again() {
        let mut arena = Arena::default();
        arena.allocate(5, 1);
        let mark = arena.mark();
        let first = arena.allocate(100_000, 1);
        arena.release(mark);
        assert_eq!(arena.allocate(100_000, 1), first);
    }

    #[test]
    fn absurd_sizes_are_refused() {
        let mut arena = Arena::default();
        for (length, each) in [(u64::MAX, 1), (1 << 61, 8), (MOST_WORDS as u64 - 1, 1)] {
            assert_eq!(arena.allocate(length, each), None);
        }
        assert!(arena.allocate(3, 1).is_some());
    }
}
