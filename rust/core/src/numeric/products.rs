//! Products of the columns of a chunk, blocked to keep their sums in registers.

use super::panel::Columns;
use super::vector::{Register, V, kernel};
use crate::Matrix;

/// Cuts `0..count` into nearly equal runs of at most `most`: (start, length).
#[inline(always)]
fn runs(count: usize, most: usize) -> impl Iterator<Item = (usize, usize)> {
    let pieces = count.div_ceil(most);
    let mut start = 0;
    (0..pieces).map(move |piece| {
        // Full runs come first, for as long as the rest can still be one short each.
        let left = count - start;
        let length = if left >= most + (pieces - piece - 1) * (most - 1) {
            most
        } else {
            left.min(most - 1)
        };
        start += length;
        (start - length, length)
    })
}

/// Adds the weighted products of `A` columns with `B` others. A tile on the diagonal has the same
/// columns on both sides, and fills its lower triangle.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn tile<R: Register, const A: usize, const B: usize, const DIAGONAL: bool, const WEIGHTED: bool>(
    weights: &[f64],
    (left, right): (Columns, Columns),
    out: &mut [f64],
    stride: usize,
) {
    let rows = weights.len() / R::LANES * R::LANES;
    let (mut a, mut b) = ([weights; A], [weights; B]);
    for i in 0..A {
        a[i] = &left.column(i)[..rows];
    }
    for j in 0..B {
        b[j] = &right.column(j)[..rows];
    }
    let mut sums = [[R::splat(0.0); A]; B];
    for step in 0..rows / R::LANES {
        let at = step * R::LANES;
        let weight = R::load(&weights[..rows][at..]);
        let mut values = [weight; A];
        for i in 0..A {
            values[i] = R::load(&a[i][at..]);
        }
        for j in 0..B {
            let other = if DIAGONAL {
                values[j]
            } else {
                R::load(&b[j][at..])
            };
            let weighted = if WEIGHTED { weight.mul(other) } else { other };
            for i in if DIAGONAL { j } else { 0 }..A {
                sums[j][i] = values[i].mul_add(weighted, sums[j][i]);
            }
        }
    }
    for j in 0..B {
        let column = &mut out[j * stride..][..A];
        for i in if DIAGONAL { j } else { 0 }..A {
            column[i] += sums[j][i].sum();
        }
    }
}

/// Expands to `$call` with the constant `$name` set to `$value`, which is 1 to 4.
macro_rules! with_size {
    ($value:expr, $name:ident, $call:expr) => {
        match $value {
            1 => {
                const $name: usize = 1;
                $call
            }
            2 => {
                const $name: usize = 2;
                $call
            }
            3 => {
                const $name: usize = 3;
                $call
            }
            _ => {
                const $name: usize = 4;
                $call
            }
        }
    };
}

#[inline(always)]
fn tiles<R: Register, const WEIGHTED: bool>(
    weights: &[f64],
    (left, right): (Columns, Columns),
    lower: bool,
    out: &mut [f64],
    stride: usize,
) {
    for (j, width) in runs(right.count, R::TILE) {
        for (i, height) in runs(left.count, R::TILE) {
            let sides = (left.part(i..i + height), right.part(j..j + width));
            let out = &mut out[j * stride + i..];
            if lower && i == j {
                with_size!(
                    height,
                    A,
                    tile::<R, A, A, true, WEIGHTED>(weights, sides, out, stride)
                );
            } else if !lower || i > j {
                with_size!(
                    height,
                    A,
                    with_size!(
                        width,
                        B,
                        tile::<R, A, B, false, WEIGHTED>(weights, sides, out, stride)
                    )
                );
            }
        }
    }
}

kernel! {
    fn add_tiles<R>(
        weights: &[f64], left: Columns, right: Columns, lower: bool, out: &mut [f64], stride: usize,
    ) {
        // A tile of one column has too few sums to hide their latency.
        if right.count == 1 {
            all_dots::<R, true>(left, [weights, right.column(0)], out, 1);
        } else if left.count == 1 {
            all_dots::<R, true>(right, [weights, left.column(0)], out, stride);
        } else {
            tiles::<R, true>(weights, (left, right), lower, out, stride);
        }
    }
}

kernel! {
    /// Adds the lower triangle of `x'x` to `out`, with a quarter less arithmetic than weights take.
    pub fn add_plain_gram<R>(x: Columns, out: &mut Matrix) {
        let stride = out.nrows();
        tiles::<R, false>(Columns::ones(x.rows).column(0), (x, x), true, out.as_mut_slice(), stride);
    }
}

/// Adds `left' diag(weights) right` to the block of `out` whose corner is `at`.
pub fn add_cross(
    weights: &[f64],
    left: Columns,
    right: Columns,
    out: &mut Matrix,
    at: (usize, usize),
) {
    let stride = out.nrows();
    let out = &mut out.as_mut_slice()[at.1 * stride + at.0..];
    add_tiles(weights, left, right, false, out, stride);
}

/// Adds the lower triangle of `x' diag(weights) x` on the diagonal of `out`, from `at` on.
pub fn add_gram(weights: &[f64], x: Columns, out: &mut Matrix, at: usize) {
    let stride = out.nrows();
    add_tiles(
        weights,
        x,
        x,
        true,
        &mut out.as_mut_slice()[at * stride + at..],
        stride,
    );
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn dots<R: Register, const A: usize, const WEIGHTED: bool>(
    x: Columns,
    [values, weights]: [&[f64]; 2],
    out: &mut [f64],
    stride: usize,
) {
    let rows = values.len() / V::<R>::LANES * V::<R>::LANES;
    let (values, weights) = (&values[..rows], &weights[..rows]);
    let mut columns = [values; A];
    for i in 0..A {
        columns[i] = &x.column(i)[..rows];
    }
    let mut sums = [V::<R>::splat(0.0); A];
    for step in 0..rows / V::<R>::LANES {
        let at = step * V::<R>::LANES;
        let mut value = V::load(values, at);
        if WEIGHTED {
            value = value * V::load(weights, at);
        }
        for i in 0..A {
            sums[i] = V::load(columns[i], at).mul_add(value, sums[i]);
        }
    }
    for i in 0..A {
        out[i * stride] += sums[i].sum();
    }
}

/// The second of `values` counts only if `WEIGHTED`.
#[inline(always)]
fn all_dots<R: Register, const WEIGHTED: bool>(
    x: Columns,
    values: [&[f64]; 2],
    out: &mut [f64],
    stride: usize,
) {
    assert!(values[0].len().is_multiple_of(V::<R>::LANES));
    for (j, count) in runs(x.count, 4) {
        let (part, out) = (x.part(j..j + count), &mut out[j * stride..]);
        with_size!(count, A, dots::<R, A, WEIGHTED>(part, values, out, stride));
    }
}

kernel! {
    /// Adds `x' values` to `out`.
    pub fn add_dots<R>(x: Columns, values: &[f64], out: &mut [f64]) {
        all_dots::<R, false>(x, [values; 2], out, 1);
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let mut sum = [0.0];
    add_dots(Columns::single(a), b, &mut sum);
    sum[0]
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn combination<R: Register, const A: usize>(
    x: Columns,
    factors: &[f64],
    add: bool,
    out: &mut [f64],
) {
    let (mut columns, mut splats) = ([&[][..]; A], [V::<R>::splat(0.0); A]);
    for i in 0..A {
        columns[i] = &x.column(i)[..out.len()];
        splats[i] = V::splat(factors[i]);
    }
    for at in V::<R>::steps(out.len()) {
        let mut sum = if add { V::load(out, at) } else { V::splat(0.0) };
        for i in 0..A {
            sum = V::load(columns[i], at).mul_add(splats[i], sum);
        }
        sum.store(out, at);
    }
}

kernel! {
    fn combine<R>(x: Columns, factors: &[f64], add: bool, out: &mut [f64]) {
        for (j, count) in runs(x.count, 4) {
            let part = x.part(j..j + count);
            with_size!(count, A, combination::<R, A>(part, &factors[j..], add || j > 0, out));
        }
    }
}

/// Sets `out` to `x coefficients`; `x` has at least one column.
pub fn linear_index(x: Columns, coefficients: &[f64], out: &mut [f64]) {
    combine(x, coefficients, false, out);
}

/// Adds `x coefficients` to `out`.
pub fn add_linear_index(x: Columns, coefficients: &[f64], out: &mut [f64]) {
    combine(x, coefficients, true, out);
}

kernel! {
    /// Sets `out` to the product of two columns, row by row.
    pub fn multiply<R>(a: &[f64], b: &[f64], out: &mut [f64]) {
        for at in V::<R>::steps(out.len()) {
            (V::<R>::load(a, at) * V::load(b, at)).store(out, at);
        }
    }
}

kernel! {
    /// Multiplies `out` by a column, row by row.
    pub fn multiply_by<R>(factors: &[f64], out: &mut [f64]) {
        for at in V::<R>::steps(out.len()) {
            (V::<R>::load(factors, at) * V::load(out, at)).store(out, at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::panel::Panel;
    use crate::numeric::random::Stream;
    use crate::numeric::vector::on_every_level;

    #[test]
    fn every_shape_agrees_with_plain_algebra_on_every_instruction_set() {
        on_every_level(|| {
            for (wide, narrow) in (1..=13).flat_map(|a| (1..=6).map(move |b| (a, b))) {
                let mut stream = Stream::new(1, wide as u64);
                let [a, b, w] =
                    [wide, narrow, 1].map(|k| Matrix::from_vec(37, k, stream.normal_vec(37 * k)));
                let weighted = Matrix::from_diagonal(&w.column(0)) * &a;
                let [left, right, weights] = [&a, &b, &w].map(Panel::from_matrix);
                let mut out = Matrix::zeros(wide, narrow);
                add_cross(
                    weights.values(),
                    left.chunk(0),
                    right.chunk(0),
                    &mut out,
                    (0, 0),
                );
                assert!((out - weighted.tr_mul(&b)).amax() < 1e-12);
                let mut out = Matrix::zeros(wide, wide);
                add_gram(weights.values(), left.chunk(0), &mut out, 0);
                assert!((out - weighted.tr_mul(&a).lower_triangle()).amax() < 1e-12);
                let mut out = Matrix::zeros(wide, wide);
                add_plain_gram(left.chunk(0), &mut out);
                assert!((out - a.tr_mul(&a).lower_triangle()).amax() < 1e-12);
                let mut out = Matrix::zeros(wide, 1);
                add_dots(left.chunk(0), weights.values(), out.as_mut_slice());
                assert!((&out - a.tr_mul(&w)).amax() < 1e-12);
                let mut index = Panel::constant(37, 5.0);
                linear_index(left.chunk(0), out.as_slice(), index.values_mut());
                assert!((index.to_matrix() - &a * out).amax() < 1e-11);
            }
        });
    }
}
