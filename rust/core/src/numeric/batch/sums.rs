//! Products of a batch's own columns with the columns that its draws share.

use std::ops::Range;

use super::{Column, STRIP, Shared};
use crate::numeric::vector::{BATCH, Pack, Register, S, kernel};

/// A strip's rows in use are a multiple of this.
pub const STRIDE: usize = 8;
const UNROLLED: usize = 4;
const WIDEST: usize = 12;

enum Factors {
    Columns(Range<usize>),
    Products(Vec<(usize, usize)>),
}

/// A list of sums over rows, each of an own column times one or two shared ones.
#[derive(Default)]
pub struct Sums {
    terms: Vec<(usize, Factors)>,
    count: usize,
}

impl Sums {
    pub fn count(&self) -> usize {
        self.count
    }

    /// Adds a sum for each of the `shared` columns, and returns the place of the first.
    pub fn of_columns(&mut self, own: usize, shared: Range<usize>) -> usize {
        self.push(own, shared.len(), Factors::Columns(shared))
    }

    /// Adds a sum for each pair of shared columns, and returns the place of the first.
    pub fn of_products(&mut self, own: usize, pairs: Vec<(usize, usize)>) -> usize {
        self.push(own, pairs.len(), Factors::Products(pairs))
    }

    fn push(&mut self, own: usize, count: usize, factors: Factors) -> usize {
        self.terms.push((own, factors));
        self.count += count;
        self.count - count
    }
}

/// `N` sums, each in `CHAINS` parts so that no addition waits for the last.
#[inline(always)]
fn add_tile<R: Register, const N: usize, const CHAINS: usize>(
    own: &[Pack],
    shared: &[Shared],
    totals: &mut [Pack],
) {
    let (shared, mut sums) = (&shared[..N], [[S::<R>::splat(0.0); N]; CHAINS]);
    let mut rest = shared.as_flattened();
    for own in own.as_chunks::<UNROLLED>().0 {
        // One moving slice keeps every address a constant offset, which is the cheapest kind.
        let window = &rest[..(N - 1) * STRIP + UNROLLED];
        for row in 0..UNROLLED {
            let (value, sums) = (S::<R>::from(&own[row]), &mut sums[row % CHAINS]);
            for j in 0..N {
                sums[j] = value.mul_add(window[j * STRIP + row], sums[j]);
            }
        }
        rest = &rest[UNROLLED..];
    }
    for (j, total) in totals[..N].iter_mut().enumerate() {
        let mut sum = sums[0][j];
        for part in &sums[1..] {
            sum = sum + part[j];
        }
        *total = (sum + &*total).pack();
    }
}

#[inline(always)]
fn add_columns<R: Register>(own: &[Pack], shared: &[Shared], totals: &mut [Pack]) {
    match (shared.len(), S::<R>::SUMS == WIDEST) {
        (1, _) => add_tile::<R, 1, 4>(own, shared, totals),
        (2, true) => add_tile::<R, 2, 4>(own, shared, totals),
        (2, _) => add_tile::<R, 2, 2>(own, shared, totals),
        (3, _) => add_tile::<R, 3, 2>(own, shared, totals),
        (4, true) => add_tile::<R, 4, 2>(own, shared, totals),
        (4, _) => add_tile::<R, 4, 1>(own, shared, totals),
        (5, true) => add_tile::<R, 5, 2>(own, shared, totals),
        (5, _) => add_tile::<R, 5, 1>(own, shared, totals),
        (6, true) => add_tile::<R, 6, 2>(own, shared, totals),
        (7, true) => add_tile::<R, 7, 1>(own, shared, totals),
        (8, true) => add_tile::<R, 8, 1>(own, shared, totals),
        (9, true) => add_tile::<R, 9, 1>(own, shared, totals),
        (10, true) => add_tile::<R, 10, 1>(own, shared, totals),
        (11, true) => add_tile::<R, 11, 1>(own, shared, totals),
        (_, true) => add_tile::<R, WIDEST, 1>(own, shared, totals),
        _ => add_tile::<R, 6, 1>(own, shared, totals),
    }
}

/// Room for the products of shared columns, which are cheaper to form again than to fetch.
#[repr(align(64))]
pub struct Products([Shared; WIDEST]);

impl Default for Products {
    fn default() -> Self {
        Self([[0.0; STRIP]; WIDEST])
    }
}

#[inline(always)]
fn multiply<R: Register>(left: &Shared, right: &Shared, out: &mut Shared) {
    let (left, right) = (left.as_chunks::<BATCH>().0, right.as_chunks::<BATCH>().0);
    for (j, out) in out.as_chunks_mut::<BATCH>().0.iter_mut().enumerate() {
        (S::<R>::load(&left[j]) * S::load(&right[j])).store(out);
    }
}

kernel! {
    /// Adds a strip's share to the sums of those own columns that are `ready`.
    pub fn add_sums<R>(sums: &Sums, own: &[Column], ready: Range<usize>, shared: &[Shared], rows: usize, products: &mut Products, totals: &mut [Pack]) {
        let mut place = 0;
        for (column, factors) in &sums.terms {
            let count = match factors {
                Factors::Columns(columns) => columns.len(),
                Factors::Products(pairs) => pairs.len(),
            };
            let mut done = 0;
            while done < count && ready.contains(column) {
                // The last two tiles share what is left, since a narrow one is slow.
                let left = count - done;
                let width = if left <= S::<R>::SUMS { left } else { left.div_ceil(2).min(S::<R>::SUMS) };
                let tile = match factors {
                    Factors::Columns(columns) => &shared[columns.start + done..][..width],
                    Factors::Products(pairs) => {
                        for (&(j, k), out) in pairs[done..done + width].iter().zip(&mut products.0) {
                            multiply::<R>(&shared[j], &shared[k], out);
                        }
                        &products.0[..width]
                    }
                };
                add_columns::<R>(&own[*column][..rows], tile, &mut totals[place + done..]);
                done += width;
            }
            place += count;
        }
    }
}

#[inline(always)]
fn index_by<R: Register, const ROWS: usize>(
    shared: &[Shared],
    coefficients: &[Pack],
    rows: usize,
    out: &mut Column,
) {
    for step in 0..rows.min(STRIP) / ROWS {
        let mut sums = [S::<R>::splat(0.0); ROWS];
        for (column, coefficient) in shared.iter().zip(coefficients) {
            let coefficient = S::<R>::from(coefficient);
            for j in 0..ROWS {
                sums[j] = coefficient.mul_add(column[step * ROWS + j], sums[j]);
            }
        }
        for j in 0..ROWS {
            out[step * ROWS + j] = sums[j].pack();
        }
    }
}

kernel! {
    /// The shared columns times each draw's coefficients.
    pub fn index<R>(shared: &[Shared], coefficients: &[Pack], rows: usize, out: &mut Column) {
        match S::<R>::SUMS {
            STRIDE.. => index_by::<R, STRIDE>(shared, coefficients, rows, out),
            4.. => index_by::<R, 4>(shared, coefficients, rows, out),
            _ => index_by::<R, 2>(shared, coefficients, rows, out),
        }
    }
}

kernel! {
    /// Summed strip by strip, which keeps the rounding small.
    pub fn dot<R>(left: &[Pack], right: &[Pack]) -> Pack {
        let mut total = S::<R>::splat(0.0);
        for (left, right) in left.chunks(STRIP).zip(right.chunks(STRIP)) {
            // Four parts, so that no addition waits for the last.
            let mut parts = [S::<R>::splat(0.0); 4];
            for (a, b) in left.iter().zip(right) {
                parts = [parts[1], parts[2], parts[3], S::<R>::from(a).mul_add(b, parts[0])];
            }
            total = total + ((parts[0] + parts[1]) + (parts[2] + parts[3]));
        }
        total.pack()
    }
}
