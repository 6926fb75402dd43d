//! Tall matrices, stored in chunks of rows that fit the cache.

use std::ops::Range;

use rayon::prelude::*;

use super::aligned::Aligned;
use super::vector::{PAD, kernel};
use super::{memory, parallel};
use crate::Matrix;

/// Rows in a chunk. Not a power of two, which would put all columns in the same cache sets.
pub const CHUNK: usize = 400;

pub const fn padded(rows: usize) -> usize {
    rows.next_multiple_of(PAD)
}

pub const fn chunk_count(rows: usize) -> usize {
    rows.div_ceil(CHUNK)
}

/// The rows of a chunk, padding included.
pub fn chunk_rows(rows: usize, chunk: usize) -> Range<usize> {
    chunk * CHUNK..padded(rows).min((chunk + 1) * CHUNK)
}

/// A view of the columns of one chunk.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    data: &'a [f64],
    stride: usize,
    pub rows: usize,
    pub count: usize,
}

#[repr(align(64))]
struct Ones([f64; CHUNK]);
static ONES: Ones = Ones([1.0; CHUNK]);

impl<'a> Columns<'a> {
    #[inline(always)]
    pub fn new(data: &'a [f64], stride: usize, rows: usize, count: usize) -> Self {
        Self {
            data,
            stride,
            rows,
            count,
        }
    }

    #[inline(always)]
    pub fn single(column: &'a [f64]) -> Self {
        Self::new(column, column.len(), column.len(), 1)
    }

    #[inline(always)]
    pub fn ones(rows: usize) -> Self {
        Self::single(&ONES.0[..rows])
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> &'a [f64] {
        &self.data[j * self.stride..][..self.rows]
    }

    #[inline(always)]
    pub fn part(&self, columns: Range<usize>) -> Self {
        let data = &self.data[columns.start * self.stride..];
        Self::new(data, self.stride, self.rows, columns.len())
    }
}

/// Working columns for one chunk.
#[derive(Clone)]
pub struct Scratch(Aligned);

impl Scratch {
    pub fn new(columns: usize) -> Self {
        Self(Aligned::zeros(columns * CHUNK))
    }

    #[inline(always)]
    pub fn column(&self, j: usize, rows: usize) -> &[f64] {
        &self.0[j * CHUNK..][..rows]
    }

    #[inline(always)]
    pub fn column_mut(&mut self, j: usize, rows: usize) -> &mut [f64] {
        &mut self.0[j * CHUNK..][..rows]
    }

    #[inline(always)]
    pub fn columns(&self, which: Range<usize>, rows: usize) -> Columns<'_> {
        Columns::new(&self.0[which.start * CHUNK..], CHUNK, rows, which.len())
    }

    #[inline(always)]
    pub fn whole_columns(&mut self) -> &mut [[f64; CHUNK]] {
        self.0.as_chunks_mut().0
    }

    /// The first `N` columns, each to be written on its own.
    #[inline(always)]
    pub fn split<const N: usize>(&mut self, rows: usize) -> [&mut [f64]; N] {
        let mut columns = self.0[..N * CHUNK].chunks_exact_mut(CHUNK);
        std::array::from_fn(|_| &mut columns.next().expect("N columns were sliced")[..rows])
    }
}

/// A column on its way in.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Constant(f64),
    Dense(&'a [f64]),
    /// Values at increasing rows, and zero elsewhere.
    Sparse(&'a [i64], &'a [f64]),
    /// The values at these places of a longer column.
    Picked(&'a [i64], &'a [f64]),
}

impl Source<'_> {
    fn write(&self, first_row: usize, out: &mut [f64]) {
        match *self {
            Self::Constant(value) => out.fill(value),
            Self::Dense(values) => out.copy_from_slice(&values[first_row..][..out.len()]),
            Self::Picked(places, values) => {
                for (cell, &place) in out.iter_mut().zip(&places[first_row..]) {
                    *cell = values[place as usize];
                }
            }
            Self::Sparse(rows, values) => {
                let start = rows.partition_point(|&row| (row as usize) < first_row);
                for (&row, &value) in rows[start..].iter().zip(&values[start..]) {
                    let Some(cell) = out.get_mut(row as usize - first_row) else {
                        break;
                    };
                    *cell = value;
                }
            }
        }
    }
}

/// Each chunk holds its columns one after another, padded with zeros. A panel of one column is
/// therefore a plain padded array.
#[derive(Clone, Debug)]
pub struct Panel {
    data: Aligned,
    rows: usize,
    width: usize,
}

impl Panel {
    pub fn zeros(rows: usize, width: usize) -> Self {
        // Room too for the plain vectors of this height that work on a panel makes.
        memory::require(rows.saturating_mul(width + 6));
        let data = Aligned::zeros(padded(rows) * width);
        Self { data, rows, width }
    }

    pub fn from_sources(rows: usize, sources: &[Source]) -> Self {
        let mut panel = Self::zeros(rows, sources.len());
        panel.update_chunks(|chunk, data| {
            let range = chunk_rows(rows, chunk);
            for (source, column) in sources.iter().zip(data.chunks_exact_mut(range.len())) {
                source.write(
                    range.start,
                    &mut column[..range.end.min(rows) - range.start],
                );
            }
        });
        panel
    }

    pub fn from_values(values: &[f64]) -> Self {
        Self::from_sources(values.len(), &[Source::Dense(values)])
    }

    pub fn constant(rows: usize, value: f64) -> Self {
        Self::from_sources(rows, &[Source::Constant(value)])
    }

    pub fn from_matrix(matrix: &Matrix) -> Self {
        let columns = matrix.as_slice().chunks_exact(matrix.nrows());
        Self::from_sources(
            matrix.nrows(),
            &columns.map(Source::Dense).collect::<Vec<_>>(),
        )
    }

    /// The named columns of panels of equal height, side by side.
    pub fn gather(rows: usize, columns: &[(&Panel, usize)]) -> Self {
        let mut panel = Self::zeros(rows, columns.len());
        panel.update_chunks(|chunk, data| {
            let targets = data.chunks_exact_mut(chunk_rows(rows, chunk).len());
            for (&(from, j), to) in columns.iter().zip(targets) {
                to.copy_from_slice(from.chunk(chunk).column(j));
            }
        });
        panel
    }

    /// The given rows, in that order.
    pub fn on_rows(&self, rows: &[usize]) -> Self {
        let mut panel = Self::zeros(rows.len(), self.width);
        panel.update_chunks(|chunk, data| {
            let range = chunk_rows(rows.len(), chunk);
            for (at, &row) in rows[range.start..].iter().take(CHUNK).enumerate() {
                let from = self.chunk(row / CHUNK);
                for j in 0..self.width {
                    data[j * range.len() + at] = from.column(j)[row % CHUNK];
                }
            }
        });
        panel
    }

    pub fn join(left: &Panel, right: &Panel) -> Self {
        let columns = [left, right].map(|panel| (0..panel.width).map(move |j| (panel, j)));
        Self::gather(
            left.rows,
            &columns.into_iter().flatten().collect::<Vec<_>>(),
        )
    }

    pub fn to_matrix(&self) -> Matrix {
        // nalgebra's products and decompositions make copies of their own.
        memory::require(self.rows * (3 * self.width + 8));
        let mut values = Vec::with_capacity(self.rows * self.width + PAD);
        for j in 0..self.width {
            for chunk in 0..self.chunks() {
                values.extend_from_slice(self.chunk(chunk).column(j));
            }
            values.truncate((j + 1) * self.rows);
        }
        Matrix::from_vec(self.rows, self.width, values)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn chunks(&self) -> usize {
        chunk_count(self.rows)
    }

    #[inline]
    pub fn chunk(&self, chunk: usize) -> Columns<'_> {
        let rows = chunk_rows(self.rows, chunk);
        let data = &self.data[rows.start * self.width..rows.end * self.width];
        Columns::new(data, rows.len(), rows.len(), self.width)
    }

    /// The storage of the next chunk, if the panel outgrows the cache and a chunk does not.
    pub fn ahead_of(&self, chunk: usize) -> &[f64] {
        let is_worth_it = self.rows * self.width > 1 << 20 && self.width <= 40;
        if is_worth_it && chunk + 1 < self.chunks() {
            self.chunk(chunk + 1).data
        } else {
            &[]
        }
    }

    /// One chunk of a panel of one column.
    #[inline]
    pub fn part(&self, chunk: usize) -> &[f64] {
        &self.values()[chunk_rows(self.rows, chunk)]
    }

    #[inline]
    pub fn part_mut(&mut self, chunk: usize) -> &mut [f64] {
        let rows = chunk_rows(self.rows, chunk);
        &mut self.values_mut()[rows]
    }

    /// A panel of one column, with its padding.
    #[inline]
    pub fn values(&self) -> &[f64] {
        debug_assert_eq!(self.width, 1);
        &self.data
    }

    #[inline]
    pub fn values_mut(&mut self) -> &mut [f64] {
        debug_assert_eq!(self.width, 1);
        &mut self.data
    }

    /// A panel of one column, without its padding.
    pub fn unpadded(&self) -> &[f64] {
        &self.values()[..self.rows]
    }

    /// A function of each value in a panel of one column. The padding stays zero.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        let mut out = Self::zeros(self.rows, 1);
        for (to, &from) in out.values_mut().iter_mut().zip(self.unpadded()) {
            *to = function(from);
        }
        out
    }

    /// Hands each chunk's storage to `update`, in parallel where that pays.
    pub fn update_chunks(&mut self, update: impl Fn(usize, &mut [f64]) + Sync) {
        let (size, chunks) = ((CHUNK * self.width).max(1), self.chunks());
        let update = |(chunk, data)| update(chunk, data);
        if parallel::in_pool() && chunks > parallel::LEAF {
            self.data.par_chunks_mut(size).enumerate().for_each(update);
        } else {
            self.data.chunks_mut(size).enumerate().for_each(update);
        }
    }

    /// Keeps the given columns, which are in increasing order, without a second copy.
    pub fn retain(&mut self, kept: &[usize]) {
        if kept.len() == self.width {
            return;
        }
        for rows in (0..self.chunks()).map(|chunk| chunk_rows(self.rows, chunk)) {
            for (new, &old) in kept.iter().enumerate() {
                let from = rows.start * self.width + old * rows.len();
                let to = rows.start * kept.len() + new * rows.len();
                self.data.copy_within(from..from + rows.len(), to);
            }
        }
        self.width = kept.len();
    }
}

kernel! {
    /// The largest absolute value, or NaN if there is one: one pass that clears a clean column.
    pub fn largest<R>(values: &[f64]) -> f64 {
        // Without the sign, doubles are ordered as their bits are, and NaN comes last.
        let bits = |value: &f64| value.abs().to_bits() as i64;
        let (runs, rest) = values.as_chunks::<PAD>();
        let mut most = [0; PAD];
        for run in runs {
            for j in 0..PAD {
                most[j] = most[j].max(bits(&run[j]));
            }
        }
        f64::from_bits(rest.iter().map(bits).chain(most).fold(0, i64::max) as u64)
    }
}
