//! The LDL' factorisation, passing over columns that depend on earlier ones.
//!
//! Our own, because a replication needs one that allocates nothing and counts the rank in order.

use crate::{Matrix, Vector};

/// A column is dependent when no more than this share of its diagonal entry is left.
pub const DEPENDENT: f64 = 1e-11;

#[derive(Clone, Default)]
pub struct Ldl {
    size: usize,
    /// By columns: the unit lower triangle, below the diagonal.
    lower: Vec<f64>,
    /// Zero for the columns passed over.
    inverse_pivots: Vec<f64>,
}

impl Ldl {
    /// Factors a positive semi-definite matrix, of which it reads the lower triangle.
    pub fn new(matrix: &Matrix, tolerance: f64) -> Self {
        let mut factors = Self::default();
        factors.refactor(matrix, tolerance);
        factors
    }

    /// The factors of a matrix that is positive definite to working precision.
    pub fn definite(matrix: &Matrix) -> Option<Self> {
        Some(Self::new(matrix, 1e-15)).filter(Self::is_full_rank)
    }

    pub fn refactor(&mut self, matrix: &Matrix, tolerance: f64) {
        self.size = matrix.nrows();
        self.lower.clear();
        self.lower.extend_from_slice(matrix.as_slice());
        self.eliminate_above(tolerance);
    }

    /// Factors the rows and columns `picked` of a matrix that is stored as a lower triangle.
    pub fn refactor_part(&mut self, matrix: &Matrix, picked: &[usize], tolerance: f64) {
        self.load(matrix, picked);
        self.eliminate_above(tolerance);
    }

    /// Likewise for an indefinite matrix, whose columns are known to be independent.
    pub fn refactor_indefinite(&mut self, matrix: &Matrix, picked: &[usize]) {
        self.load(matrix, picked);
        self.inverse_pivots.resize(self.size, 0.0);
        self.eliminate(|pivot, _| pivot != 0.0);
    }

    fn load(&mut self, matrix: &Matrix, picked: &[usize]) {
        self.size = picked.len();
        self.lower.resize(self.size * self.size, 0.0);
        let (entries, stride) = (matrix.as_slice(), matrix.nrows());
        for (j, &b) in picked.iter().enumerate() {
            let column = &mut self.lower[j * self.size..][j..self.size];
            for (entry, &a) in column.iter_mut().zip(&picked[j..]) {
                *entry = entries[a.min(b) * stride + a.max(b)];
            }
        }
    }

    fn eliminate_above(&mut self, tolerance: f64) {
        self.inverse_pivots.clear();
        self.inverse_pivots
            .extend(self.lower.iter().step_by(self.size + 1));
        self.eliminate(|pivot, diagonal| {
            pivot > tolerance * diagonal.abs() && pivot > 1e-290 && pivot.is_finite()
        });
    }

    /// On entry `inverse_pivots` holds the diagonal, which `keep` is given beside the pivot.
    fn eliminate(&mut self, keep: impl Fn(f64, f64) -> bool) {
        let size = self.size;
        for j in 0..size {
            let (done, rest) = self.lower.split_at_mut((j + 1) * size);
            let column = &mut done[j * size..][..size];
            let kept = keep(column[j], self.inverse_pivots[j]);
            self.inverse_pivots[j] = if kept { 1.0 / column[j] } else { 0.0 };
            if !kept {
                column.fill(0.0);
                continue;
            }
            for (later, l) in rest.chunks_exact_mut(size).zip(j + 1..) {
                let factor = column[l] * self.inverse_pivots[j];
                for (entry, own) in later[l..].iter_mut().zip(&column[l..]) {
                    *entry -= own * factor;
                }
                column[l] = factor;
            }
        }
    }

    pub fn is_kept(&self, j: usize) -> bool {
        self.inverse_pivots[j] != 0.0
    }

    pub fn is_full_rank(&self) -> bool {
        self.rank_from(0) == self.size
    }

    /// How many of the columns from `first` on were kept.
    pub fn rank_from(&self, first: usize) -> usize {
        (first..self.size).filter(|&j| self.is_kept(j)).count()
    }

    /// Replaces b by the inverse of L times b.
    pub fn forward(&self, b: &mut [f64]) {
        for j in 0..self.size {
            let (value, column) = (b[j], &self.lower[j * self.size..][j + 1..self.size]);
            for (entry, factor) in b[j + 1..].iter_mut().zip(column) {
                *entry -= factor * value;
            }
        }
    }

    /// What the columns from `first` on add to the quadratic form of b in the inverse matrix.
    pub fn quadratic_from(&self, first: usize, b: &mut [f64]) -> f64 {
        self.forward(b);
        (first..self.size)
            .map(|j| b[j] * b[j] * self.inverse_pivots[j])
            .sum()
    }

    /// A row for each kept column from `first` on: the combination of it and earlier columns that
    /// is orthogonal to those, and has unit length.
    pub fn whitening(&self, first: usize) -> Matrix {
        let mut rows = Matrix::zeros(self.rank_from(first), self.size);
        let mut row = vec![0.0; self.size];
        for (place, last) in (first..self.size).filter(|&j| self.is_kept(j)).enumerate() {
            row[last] = self.inverse_pivots[last].sqrt();
            for j in (0..last).rev() {
                let column = &self.lower[j * self.size..][j + 1..=last];
                let known = column.iter().zip(&row[j + 1..]).rev().map(|(l, x)| l * x);
                row[j] = -known.sum::<f64>();
            }
            (0..=last).for_each(|j| rows[(place, j)] = row[j]);
        }
        rows
    }

    /// Solves in place, with zeros for the columns passed over, and returns b' times the solution.
    pub fn solve_in_place(&self, b: &mut [f64]) -> f64 {
        let quadratic = self.quadratic_from(0, b);
        for j in (0..self.size).rev() {
            let column = &self.lower[j * self.size..][j + 1..self.size];
            // The newest value comes last, so that the rest need not wait for it.
            let known: f64 = column
                .iter()
                .zip(&b[j + 1..])
                .rev()
                .map(|(l, x)| l * x)
                .sum();
            b[j] = b[j] * self.inverse_pivots[j] - known;
        }
        quadratic
    }

    pub fn solve(&self, b: &Vector) -> Vector {
        let mut solution = b.clone();
        self.solve_in_place(solution.as_mut_slice());
        solution
    }

    pub fn solve_matrix(&self, mut b: Matrix) -> Matrix {
        for column in b.as_mut_slice().chunks_exact_mut(self.size.max(1)) {
            self.solve_in_place(column);
        }
        b
    }

    /// The lower triangle that gives the matrix when multiplied by its transpose.
    pub fn root(&self) -> Matrix {
        Matrix::from_fn(self.size, self.size, |i, j| {
            if i < j || !self.is_kept(j) {
                return 0.0;
            }
            let unit = if i == j {
                1.0
            } else {
                self.lower[j * self.size + i]
            };
            unit / self.inverse_pivots[j].sqrt()
        })
    }

    pub fn inverse(&self) -> Matrix {
        self.solve_matrix(Matrix::identity(self.size, self.size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Stream;

    #[test]
    fn solves_and_passes_over_a_dependent_column() {
        let mut x = Matrix::from_vec(30, 5, Stream::new(2, 0).normal_vec(150));
        let gram = x.tr_mul(&x);
        let inverse = Ldl::new(&gram, DEPENDENT).inverse();
        assert!((inverse * gram - Matrix::identity(5, 5)).amax() < 1e-13);
        x.set_column(3, &(x.column(0) - x.column(2)));
        let factors = Ldl::new(&x.tr_mul(&x), DEPENDENT);
        assert_eq!((factors.rank_from(0), factors.is_kept(3)), (4, false));
    }
}
