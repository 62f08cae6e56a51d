//! Between a kernel's arrays of rows and contiguous matrices.

use std::slice;

use faer::{Mat, MatRef};

use crate::memory::{Arena, MEMORY_LIMIT};

/// A kernel's vector or matrix of doubles. The rows of a matrix may differ in size.
#[derive(Clone, Copy)]
pub(crate) struct Array<'a> {
    words: &'a [u64],
    is_vector: bool,
}

/// # Safety
///
/// `array` must be laid out as the ABI says, and stay as it is for `'a`.
unsafe fn words<'a>(array: *const u64) -> &'a [u64] {
    // SAFETY: the length is the word before the elements.
    unsafe { slice::from_raw_parts(array, array.sub(1).read() as usize) }
}

impl<'a> Array<'a> {
    /// # Safety
    ///
    /// `array` must be an array of doubles if `is_vector`, and otherwise an array of such arrays. All
    /// must stay as they are for `'a`.
    pub unsafe fn new(array: *const u64, is_vector: bool) -> Self {
        // SAFETY: the caller's promise.
        Self { words: unsafe { words(array) }, is_vector }
    }

    pub(super) fn is_vector(self) -> bool {
        self.is_vector
    }

    pub(super) fn rows(self) -> usize {
        self.words.len()
    }

    /// The size of the first row.
    pub(super) fn columns(self) -> usize {
        if self.is_vector { 1 } else { self.row(0).len() }
    }

    /// Those of a vector.
    pub(super) fn elements(self) -> &'a [f64] {
        bytemuck::cast_slice(self.words)
    }

    /// A row, which is empty if it does not exist.
    pub(super) fn row(self, position: usize) -> &'a [f64] {
        bytemuck::cast_slice(match self.words.get(position) {
            None => &[],
            Some(element) if self.is_vector => slice::from_ref(element),
            // SAFETY: by the promise made to `new`, each word is an array.
            Some(&row) => unsafe { words(row as *const u64) },
        })
    }

    pub(super) fn is_zero(self) -> bool {
        (0..self.rows()).all(|position| self.row(position).iter().all(|&x| x == 0.0))
    }

    /// A contiguous copy, cut or padded to these sizes. `None` past the memory limit.
    pub(super) fn packed(self, rows: usize, columns: usize) -> Option<Mat<f64>> {
        let mut matrix = zeros(rows, columns)?;
        for position in 0..rows {
            let places = matrix.row_mut(position).iter_mut();
            places.zip(self.row(position)).for_each(|(place, &element)| *place = element);
        }
        Some(matrix)
    }

    pub(super) fn square(self, size: usize) -> Option<Mat<f64>> {
        self.packed(size, size)
    }
}

/// `None` past the memory limit, which a matrix whose rows are all one array may reach with ease.
pub(super) fn zeros(rows: usize, columns: usize) -> Option<Mat<f64>> {
    (rows.checked_mul(columns)? < MEMORY_LIMIT / 8).then(|| Mat::zeros(rows, columns))
}

/// A new array, and its elements, which hold whatever the arena held.
pub(super) fn new_vector(arena: &mut Arena, size: usize) -> Option<(*mut u64, &mut [f64])> {
    let array = arena.allocate(size as u64, 1)?;
    // SAFETY: the arena has just given out these words, which are initialised, and any word is a double.
    Some((array, unsafe { slice::from_raw_parts_mut(array.cast(), size) }))
}

/// A new matrix, whose rows lie one after another. `fill` writes each.
pub(super) fn new_matrix(
    arena: &mut Arena,
    [rows, columns]: [usize; 2],
    mut fill: impl FnMut(usize, &mut [f64]),
) -> Option<*mut u64> {
    let matrix = arena.allocate(rows as u64, 1)?;
    for position in 0..rows {
        let (row, elements) = new_vector(arena, columns)?;
        fill(position, elements);
        // SAFETY: the matrix has `rows` words, and the arena never moves an array.
        unsafe { matrix.add(position).write(row as u64) };
    }
    Some(matrix)
}

/// Copies a matrix into the arena, or as a vector its one column.
pub(super) fn store(matrix: MatRef<f64>, as_vector: bool, arena: &mut Arena) -> Option<*mut u64> {
    if as_vector {
        let (array, elements) = new_vector(arena, matrix.nrows())?;
        elements.iter_mut().zip(matrix.col(0).iter()).for_each(|(place, &x)| *place = x);
        return Some(array);
    }
    new_matrix(arena, [matrix.nrows(), matrix.ncols()], |position, row| {
        row.iter_mut().zip(matrix.row(position).iter()).for_each(|(place, &x)| *place = x);
    })
}
