//! What a sweep computes for each row, and its averages.
//!
//! A score is (s1 x, s2) for two numbers s1 and s2, so every average over rows is a weighted Gram
//! matrix of x with a border.

use super::integrals::{Node, Pieces, RULE, Stretch, between};
use super::rows::{Chunk, Metric, Rows};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::parallel;
use crate::numeric::products::{add_dots, add_gram, dot, multiply};
use crate::numeric::vector::{V, kernel};
use crate::{Matrix, Vector};

// The columns of a sweep's table. First the observed weight w, with w s and w times minus the
// Hessian; the expected moments of the score under w and under its square; the expected w where it
// is below 1; and the moments of the expected w s.
pub const OBSERVED: usize = 0;
pub const WEIGHTED: usize = 6;
pub const SQUARED: usize = 12;
pub const REDUCED: usize = 18;
pub const MEANS: usize = 19;
pub const COLUMNS: usize = 25;

kernel! {
    pub fn sweep_columns<R>(chunk: &Chunk, bound: f64, out: &mut [f64]) {
        let mut pieces = Pieces::default();
        for at in V::<R>::steps(chunk.rows()) {
            let rows = chunk.lanes::<R>(at);
            let observed = rows.observed();
            let weight = rows.weight(&observed, bound);
            rows.put(out, OBSERVED, observed.moments(weight));
            rows.put(out, OBSERVED + 3, observed.curvature(weight));

            let (q, weight) = (rows.quartic(), rows.weight(&rows.censored, bound));
            pieces.cut(&q, bound, rows.range());
            let integrals = pieces.integrate(&q, bound);
            let moments = rows.moments(integrals.weighted, weight);
            rows.put(out, WEIGHTED, moments);
            rows.put(out, SQUARED, rows.moments(integrals.squared, weight * weight));
            let censored = weight.lt(1.0).select(weight * rows.chance, 0.0);
            rows.put(out, REDUCED, [integrals.reduced + censored]);
            let [w, s1, s2, ..] = moments;
            rows.put(out, MEANS, [w * w, w * s1, w * s2, s1 * s1, s1 * s2, s2 * s2]);
        }
    }
}

kernel! {
    fn information_columns<R>(chunk: &Chunk, out: &mut [f64]) {
        for at in V::<R>::steps(chunk.rows()) {
            let rows = chunk.lanes::<R>(at);
            let integrals = between(rows.lowest.clamp(-40.0, 12.0), V::splat(13.0));
            let [.., on_x, border, corner] = rows.moments(integrals, V::splat(1.0));
            rows.put(out, 0, [on_x, border, corner]);
        }
    }
}

kernel! {
    fn observed_norms<R>(chunk: &Chunk, out: &mut [f64]) {
        for at in V::<R>::steps(chunk.rows()) {
            let rows = chunk.lanes::<R>(at);
            rows.put(out, 0, [rows.norm(&rows.observed())]);
        }
    }
}

kernel! {
    fn expected_norms<R>(chunk: &Chunk, out: &mut [f64]) {
        let mut pieces = Pieces::default();
        for at in V::<R>::steps(chunk.rows()) {
            let rows = chunk.lanes::<R>(at);
            let (q, mut sum) = (rows.quartic(), rows.chance * rows.norm(&rows.censored));
            // Under a bound of zero, the whole range has nodes.
            pieces.cut(&q, 0.0, rows.range());
            for piece in &pieces.reduced {
                let stretch = Stretch::new(piece);
                for &point in RULE.iter() {
                    let Node { mass, ratio, .. } = stretch.node(&q, 1.0, point);
                    sum = sum + mass / ratio;
                }
            }
            rows.put(out, 0, [sum]);
        }
    }
}

/// The averages over rows of a weight, and of it times s and s s'.
pub struct Moments {
    pub mass: f64,
    pub first: Vector,
    pub second: Matrix,
}

impl Moments {
    /// The average of the weight times (s - a)(s - b)'.
    pub fn about(&self, a: &Vector, b: &Vector) -> Matrix {
        &self.second - a * self.first.transpose() + (a * self.mass - &self.first) * b.transpose()
    }
}

/// Sums of the columns of a table over the rows, each row times its share.
#[derive(Clone, Copy)]
pub struct Averages<'a> {
    pub x: &'a Panel,
    pub table: &'a Panel,
    pub shares: &'a Panel,
}

impl Averages<'_> {
    pub fn number(&self, column: usize) -> f64 {
        let part = |chunk| {
            dot(
                self.table.chunk(chunk).column(column),
                self.shares.part(chunk),
            )
        };
        (0..self.table.chunks()).map(part).sum()
    }

    /// Adds up what `add` makes of each chunk of a column times the shares.
    fn sum(
        &self,
        column: usize,
        wide: usize,
        add: impl Fn(usize, &[f64], &mut Matrix) + Sync,
    ) -> Matrix {
        let leaf = |chunks: std::ops::Range<usize>| {
            let (mut sum, mut scratch) = (Matrix::zeros(self.x.width(), wide), Scratch::new(1));
            for chunk in chunks {
                let shares = self.shares.part(chunk);
                let product = scratch.column_mut(0, shares.len());
                multiply(self.table.chunk(chunk).column(column), shares, product);
                add(chunk, product, &mut sum);
            }
            sum
        };
        parallel::reduce(self.table.chunks(), leaf, |a, b| a + b)
    }

    /// Of (a x, b), with a and b in the columns from `first` on.
    pub fn vector(&self, first: usize) -> Vector {
        let top = self.sum(first, 1, |chunk, values, sum| {
            add_dots(self.x.chunk(chunk), values, sum.as_mut_slice());
        });
        Vector::from_vec([top.as_slice(), &[self.number(first + 1)]].concat())
    }

    /// Of [[a x x', b x], [b x', c]], likewise.
    pub fn matrix(&self, first: usize) -> Matrix {
        let width = self.x.width();
        let gram = self.sum(first, width, |chunk, values, sum| {
            add_gram(values, self.x.chunk(chunk), sum, 0);
        });
        let border = self.vector(first + 1);
        Matrix::from_fn(width + 1, width + 1, |i, j| match (i.max(j), i.min(j)) {
            (row, column) if row == width => border[column],
            lower => gram[lower],
        })
    }

    pub fn moments(&self, first: usize) -> Moments {
        Moments {
            mass: self.number(first),
            first: self.vector(first + 1),
            second: self.matrix(first + 3),
        }
    }
}

impl Rows {
    pub fn table(&self, columns: usize) -> Panel {
        Panel::zeros(self.x.rows(), columns)
    }

    pub fn averages<'a>(&'a self, table: &'a Panel) -> Averages<'a> {
        Averages {
            x: &self.x,
            table,
            shares: &self.shares,
        }
    }

    /// The expected outer products of the scores, summed with these shares.
    pub fn information(&self, theta: &Vector, shares: &Panel) -> Matrix {
        let (x, table) = (&self.x, &mut self.table(3));
        self.fill(theta, None, table, information_columns);
        Averages { x, table, shares }.matrix(0)
    }

    pub fn norms(&self, theta: &Vector, metric: &Metric) -> Panel {
        let mut norms = self.table(1);
        self.fill(theta, Some(metric), &mut norms, observed_norms);
        norms
    }

    pub fn expected_norm(&self, theta: &Vector, metric: &Metric) -> f64 {
        let mut norms = self.table(1);
        self.fill(theta, Some(metric), &mut norms, expected_norms);
        self.averages(&norms).number(0)
    }
}
