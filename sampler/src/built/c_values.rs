//! Values as the C header lays them out.
//!
//! Every member is a word, so no struct has padding. A pair is its parts, an array is a pointer and
//! a size, and a sum is its tag and then the fields of every constructor. `unit` takes no room.

use std::mem::MaybeUninit;

use hkc_runtime::interface::DataType;

use crate::value::words::{all_fields, from_integer, from_real, is_scalar, least_words};

/// The words that a value takes in a C struct.
pub(super) fn c_words(data_type: &DataType) -> usize {
    match data_type {
        DataType::Unit => 0,
        DataType::Pair(first, second) => c_words(first) + c_words(second),
        DataType::Array(_) => 2,
        DataType::Sum { constructors, .. } => {
            1 + all_fields(constructors).map(c_words).sum::<usize>()
        }
        _ => 1,
    }
}

/// Checks and serialises the C value at `from`. The fields of inactive constructors are not read.
///
/// # Safety
///
/// `from` points to a C value of this type, whose arrays are null or as long as they claim.
pub(super) unsafe fn read(
    data_type: &DataType,
    from: *const u64,
    words: &mut Vec<u64>,
) -> Result<(), String> {
    // SAFETY: every offset is within the value, by the layout that `c_words` measures.
    unsafe {
        match data_type {
            DataType::Unit => {}
            DataType::Pair(first, second) => {
                read(first, from, words)?;
                read(second, from.add(c_words(first)), words)?;
            }
            DataType::Array(element) => {
                let (data, size) = (from.cast::<*const u64>().read(), from.add(1).read() as usize);
                let each = c_words(element);
                if data.is_null() && size > 0 && each > 0 {
                    return Err(format!("the array has size {size}, but its data is null"));
                }
                if words.try_reserve(size.saturating_add(1)).is_err() {
                    return Err(format!("there is not enough memory for an array of size {size}"));
                }
                words.push(size as u64);
                for index in 0..size {
                    read(element, data.add(index * each), words)
                        .map_err(|why| format!("at index {index}, {why}"))?;
                }
            }
            DataType::Sum { name, constructors } => {
                let (tag, mut next) = (from.read(), from.add(1));
                if tag >= constructors.len() as u64 {
                    return Err(format!("{} is not a tag of {name}", tag as i64));
                }
                words.push(tag);
                for (index, constructor) in (0..).zip(constructors) {
                    for field in &constructor.fields {
                        if index == tag {
                            read(field, next, words)?;
                        } else {
                            words.resize(words.len() + least_words(field), 0);
                        }
                        next = next.add(c_words(field));
                    }
                }
            }
            _ => words.push(scalar(data_type, from.read())?),
        }
    }
    Ok(())
}

fn scalar(data_type: &DataType, word: u64) -> Result<u64, String> {
    let (real, integer) = (f64::from_bits(word), word as i64);
    let checked = match data_type {
        DataType::Prob | DataType::Real => {
            from_real(data_type, real).map_err(|why| format!("{real} {why}"))
        }
        _ => from_integer(data_type, integer).map_err(|why| format!("{integer} {why}")),
    };
    checked.map_err(|why| format!("{why}, but the type is {data_type}"))
}

/// Whether a value's serialised words are its C layout already.
pub(super) fn is_flat(data_type: &DataType) -> bool {
    match data_type {
        DataType::Pair(first, second) => is_flat(first) && is_flat(second),
        _ => is_scalar(data_type) || *data_type == DataType::Unit,
    }
}

/// Owns the arrays that results point to.
#[derive(Default)]
pub(super) struct Arrays {
    /// No chunk grows past its capacity, so what is in it never moves.
    chunks: Vec<Vec<u64>>,
    /// The words of the values that are being laid out, innermost last.
    pending: Vec<u64>,
}

impl Arrays {
    pub fn clear(&mut self) {
        self.chunks.drain(..self.chunks.len().saturating_sub(1));
        self.chunks.iter_mut().for_each(Vec::clear);
    }

    /// Lays out one serialised value at the start of `to`.
    pub fn write(
        &mut self,
        data_type: &DataType,
        mut words: impl Iterator<Item = u64>,
        to: &mut [MaybeUninit<u64>],
    ) {
        self.push(data_type, &mut words);
        to.iter_mut().zip(self.pending.drain(..)).for_each(|(to, word)| _ = to.write(word));
    }

    fn push(&mut self, data_type: &DataType, words: &mut impl Iterator<Item = u64>) {
        match data_type {
            DataType::Unit => {}
            DataType::Pair(first, second) => {
                self.push(first, words);
                self.push(second, words);
            }
            DataType::Array(element) => {
                let (size, start) = (words.next().unwrap_or(0), self.pending.len());
                if is_flat(element) {
                    self.pending.extend(words.take(size as usize * c_words(element)));
                } else {
                    (0..size).for_each(|_| self.push(element, words));
                }
                let address = self.store(start);
                self.pending.extend([address, size]);
            }
            DataType::Sum { constructors, .. } => {
                let tag = words.next().unwrap_or(0);
                self.pending.push(tag);
                for (index, constructor) in (0..).zip(constructors) {
                    let start = self.pending.len();
                    constructor.fields.iter().for_each(|field| self.push(field, words));
                    if index != tag {
                        self.pending[start..].fill(0);
                    }
                }
            }
            _ => self.pending.push(words.next().unwrap_or(0)),
        }
    }

    /// Moves the pending words from `start` on to a place where they stay, and gives its address.
    fn store(&mut self, start: usize) -> u64 {
        let length = self.pending.len() - start;
        if self.chunks.last().is_none_or(|chunk| chunk.capacity() - chunk.len() < length) {
            let doubled = self.chunks.last().map_or(1 << 10, |chunk| 2 * chunk.capacity());
            self.chunks.push(Vec::with_capacity(length.max(doubled)));
        }
        let Some(chunk) = self.chunks.last_mut() else { return 0 };
        let address = chunk.as_ptr().wrapping_add(chunk.len());
        chunk.extend(self.pending.drain(start..));
        address as u64
    }
}
