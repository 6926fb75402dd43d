//! An orthogonal basis for the regressors, so that no later step depends on their units.

use super::panel::{CHUNK, Columns, Panel, Scratch, chunk_rows};
use super::parallel;
use super::products::{add_dots, add_linear_index, dot, multiply};
use super::vector::{V, kernel, prefetch};
use crate::{Matrix, Result, Vector};

/// A column is collinear when what earlier columns leave of it is this small beside its spread
/// (the rounding of 32-bit data), or the second share of its size (that of 64-bit data).
const COLLINEAR: (f64, f64) = (1e-7, 1e-12);

/// The kept columns equal `q` times `r`. The columns of `q` are orthogonal with mean square 1 under
/// the weights, and `r` is upper triangular.
#[derive(Clone, Debug)]
pub struct Basis {
    pub q: Panel,
    pub r: Matrix,
    /// The positions of the columns that do not depend on earlier ones.
    pub kept: Vec<usize>,
    /// The weighted means of the columns of `q`.
    pub means: Vector,
}

impl Basis {
    /// Rows of weight zero take no part, but are expressed in the basis like the rest.
    pub fn new(mut x: Panel, weights: &Panel) -> Result<Self> {
        let triangle = parallel::reduce(
            x.chunks(),
            |chunks| triangle_of_rows(&x, weights, chunks),
            |mut upper, lower| {
                absorb_panel(&mut upper, &Panel::from_matrix(&lower));
                upper
            },
        );
        parallel::checkpoint()?;
        let (kept, r, means) = independent_columns(&triangle);
        x.retain(&kept);
        let rows = x.rows();
        x.update_chunks(|chunk, data| {
            if parallel::checkpoint().is_ok() {
                divide_by_triangle(data, chunk_rows(rows, chunk).len(), &r);
            }
        });
        parallel::checkpoint()?;
        Ok(Self {
            q: x,
            r,
            kept,
            means,
        })
    }

    /// The same basis on the given rows, which must be all that have a weight.
    pub fn on_rows(&self, rows: &[usize]) -> Self {
        Self {
            q: self.q.on_rows(rows),
            r: self.r.clone(),
            kept: self.kept.clone(),
            means: self.means.clone(),
        }
    }

    pub fn width(&self) -> usize {
        self.kept.len()
    }

    /// Whether a constant can be made of the columns. `means` are then its coefficients.
    pub fn spans_constant(&self) -> bool {
        (self.means.norm_squared() - 1.0).abs() < 1e-13
    }

    /// The matrix that takes coefficients on the basis to coefficients on the kept columns.
    pub fn to_original(&self) -> Matrix {
        let mut inverse = Matrix::identity(self.width(), self.width());
        self.r.solve_upper_triangular_mut(&mut inverse);
        inverse
    }

    /// The kept columns, rebuilt.
    pub fn original(&self) -> Panel {
        let mut x = Panel::zeros(self.q.rows(), self.width());
        x.update_chunks(|chunk, data| {
            let q = self.q.chunk(chunk);
            for (j, column) in data.chunks_exact_mut(q.rows).enumerate() {
                add_linear_index(q.part(0..j + 1), self.r.column(j).as_slice(), column);
            }
        });
        x
    }

    /// The part of the basis of `[known, extra]` that `extra` adds, and which of its columns add
    /// it.
    pub fn beyond(known: &Panel, extra: &Panel, weights: &Panel) -> Result<(Panel, Vec<usize>)> {
        let Self { mut q, kept, .. } = Self::new(Panel::join(known, extra), weights)?;
        let first = kept.partition_point(|&j| j < known.width());
        q.retain(&(first..kept.len()).collect::<Vec<_>>());
        Ok((q, kept[first..].iter().map(|j| j - known.width()).collect()))
    }
}

/// A square matrix with the same cross products as `x`, found without squaring.
pub fn triangular_factor(x: &Panel) -> Matrix {
    let mut triangle = Matrix::zeros(x.width(), x.width());
    absorb_panel(&mut triangle, x);
    triangle
}

fn absorb_panel(triangle: &mut Matrix, x: &Panel) {
    let mut scratch = Scratch::new(x.width());
    for columns in (0..x.chunks()).map(|chunk| x.chunk(chunk)) {
        for j in 0..x.width() {
            scratch
                .column_mut(j, columns.rows)
                .copy_from_slice(columns.column(j));
        }
        absorb(triangle, &mut scratch, columns.rows, &[]);
    }
}

/// The triangular factor of `[1, x]` over some chunks, the rows scaled by their root weights.
fn triangle_of_rows(x: &Panel, weights: &Panel, chunks: std::ops::Range<usize>) -> Matrix {
    let width = x.width() + 1;
    let (mut triangle, mut scratch) = (Matrix::zeros(width, width), Scratch::new(width));
    let mut roots = Scratch::new(1);
    for chunk in chunks.take_while(|_| parallel::checkpoint().is_ok()) {
        let columns = x.chunk(chunk);
        let roots = roots.column_mut(0, columns.rows);
        for (root, &weight) in roots.iter_mut().zip(weights.part(chunk)) {
            *root = weight.sqrt();
        }
        scratch.column_mut(0, columns.rows).copy_from_slice(roots);
        for j in 1..width {
            let out = scratch.column_mut(j, columns.rows);
            multiply(columns.column(j - 1), roots, out);
        }
        absorb(&mut triangle, &mut scratch, columns.rows, x.ahead_of(chunk));
    }
    triangle
}

kernel! {
    /// Adds its own multiple of `pivot` to each column.
    fn add_multiples<R>(pivot: &[f64], factors: &[f64], columns: &mut [[f64; CHUNK]]) {
        for (column, &factor) in columns.iter_mut().zip(factors) {
            let runs = column.chunks_exact_mut(V::<R>::LANES);
            for (run, own) in runs.zip(pivot.chunks_exact(V::<R>::LANES)) {
                V::<R>::load(own, 0).mul_add(factor, V::load(run, 0)).store(run, 0);
            }
        }
    }
}

/// Folds a chunk of rows into a triangular factor by Householder reflections. The memory `ahead` is
/// fetched meanwhile.
fn absorb(triangle: &mut Matrix, block: &mut Scratch, rows: usize, ahead: &[f64]) {
    let width = triangle.ncols();
    let mut products = vec![0.0; width];
    let mut ahead = ahead.chunks(CHUNK / 2);
    for j in 0..width {
        prefetch(ahead.next().unwrap_or_default());
        let (done, later) = block.whole_columns()[..width].split_at_mut(j + 1);
        let pivot = &done[j][..rows];
        let (corner, square) = (triangle[(j, j)], dot(pivot, pivot));
        if square < 1e-280 {
            continue;
        }
        let norm = -(corner * corner + square).sqrt().copysign(corner);
        let head = corner - norm;
        products.fill(0.0);
        let columns = Columns::new(later.as_flattened(), CHUNK, rows, later.len());
        add_dots(columns, pivot, &mut products[j + 1..]);
        prefetch(ahead.next().unwrap_or_default());
        triangle[(j, j)] = norm;
        for l in j + 1..width {
            products[l] = (head * triangle[(j, l)] + products[l]) / norm / head;
            triangle[(j, l)] += products[l] * head;
        }
        add_multiples(pivot, &products[j + 1..], later);
    }
}

/// Gram-Schmidt, twice over, on the small factor of `[1, x]`: the kept columns, their own
/// triangular factor, and the means of the basis.
fn independent_columns(triangle: &Matrix) -> (Vec<usize>, Matrix, Vector) {
    let (size, total) = (triangle.nrows(), triangle[(0, 0)].abs());
    let (mut directions, mut r) = (Matrix::zeros(size, size), Matrix::zeros(size, size));
    let mut kept = Vec::new();
    for j in 0..size - 1 {
        let mut rest = triangle.column(j + 1).rows(0, j + 2).into_owned();
        let floor = (COLLINEAR.0 * rest.rows(1, j + 1).norm()).max(COLLINEAR.1 * rest.norm());
        let rank = kept.len();
        let mut loadings = Vector::zeros(rank);
        for _ in 0..2 {
            let earlier = directions.view((0, 0), (j + 2, rank));
            let more = earlier.tr_mul(&rest);
            rest -= earlier * &more;
            loadings += more;
        }
        let length = rest.norm();
        if length > floor {
            directions
                .view_mut((0, rank), (j + 2, 1))
                .copy_from(&(rest / length));
            r.view_mut((0, rank), (rank, 1))
                .copy_from(&(loadings / total));
            r[(rank, rank)] = length / total;
            kept.push(j);
        }
    }
    let rank = kept.len();
    let means = directions.row(0).columns(0, rank).transpose() * triangle[(0, 0)].signum();
    (kept, r.view((0, 0), (rank, rank)).into_owned(), means)
}

/// Forward substitution, in place, on the columns of one chunk.
fn divide_by_triangle(data: &mut [f64], rows: usize, r: &Matrix) {
    let mut factors = Vec::with_capacity(r.ncols());
    for j in 0..r.ncols() {
        let (done, rest) = data.split_at_mut(j * rows);
        let column = &mut rest[..rows];
        factors.clear();
        factors.extend(r.column(j).iter().take(j).map(|entry| -entry));
        add_linear_index(Columns::new(done, rows, rows, j), &factors, column);
        let scale = 1.0 / r[(j, j)];
        column.iter_mut().for_each(|value| *value *= scale);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_a_year_and_its_square_and_drops_a_sum() {
        let rows = 9000;
        let x = Matrix::from_fn(rows, 5, |i, j| {
            let (year, other) = (2000.0 + (i % 11) as f64, (i as f64).sin() * 1e-9);
            [1.0, year, year * year, 3.0 - 2.0 * year, other][j]
        });
        let basis = Basis::new(Panel::from_matrix(&x), &Panel::constant(rows, 1.0)).unwrap();
        assert_eq!(basis.kept, [0, 1, 2, 4]);
        assert!(basis.spans_constant());
        let q = basis.q.to_matrix();
        assert!((q.tr_mul(&q) / rows as f64 - Matrix::identity(4, 4)).amax() < 1e-8);
        let error = basis.original().to_matrix() - x.remove_column(3);
        assert!(error.column(2).amax() < 1e-8 && error.column(3).amax() < 1e-23);
    }
}
