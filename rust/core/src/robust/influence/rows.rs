//! The rows' scores, observed and expected.
//!
//! A score is (s1 x, s2) for two numbers s1 and s2, so every average over rows is a weighted Gram
//! matrix of x with a border.

use super::integrals::{Integrals, Quartic, between, integrate};
use crate::numeric::normal::scalar::{hazard, tail};
use crate::numeric::parallel;
use crate::robust::{LeftCensored, scale_rows, weighted_gram};
use crate::{Matrix, Vector};

/// One outcome of one row: its score, and minus its Hessian, `slope z z' + corner e e'` with
/// z = (x, last).
#[derive(Clone, Copy)]
pub struct Point {
    pub score: [f64; 2],
    pub slope: f64,
    pub last: f64,
    pub corner: f64,
}

impl Point {
    /// The entries of minus the Hessian: on x x', on x, and in the corner.
    pub fn curvature(&self) -> [f64; 3] {
        [
            self.slope,
            self.slope * self.last,
            self.slope * self.last * self.last + self.corner,
        ]
    }
}

/// A weight times 1, s1, s2, s1 s1, s1 s2 and s2 s2, summed over a row's outcomes.
pub type RowMoments = [f64; 6];

pub fn moments_at(point: &Point, weight: f64) -> RowMoments {
    let [s1, s2] = point.score;
    [1.0, s1, s2, s1 * s1, s1 * s2, s2 * s2].map(|value| weight * value)
}

pub fn add<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    std::array::from_fn(|j| a[j] + b[j])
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

/// The norm |A (s - b)|, through the images of each row's (x, 0), of the last unit vector, and of
/// b.
pub struct Metric {
    /// A column a row.
    pub of_x: Matrix,
    pub of_last: Vector,
    pub of_centre: Vector,
}

impl Metric {
    pub fn new(sample: &LeftCensored, a: &Matrix, centre: &Vector) -> Self {
        let of_x = a.columns(0, sample.width()) * sample.x.transpose();
        Self {
            of_x,
            of_last: a.column(sample.width()).into(),
            of_centre: a * centre,
        }
    }

    /// The coordinates of the three images for one row.
    #[inline]
    pub fn images(&self, row: usize) -> impl Iterator<Item = (f64, f64, f64)> {
        let size = self.of_last.len();
        let parts = self.of_x.as_slice()[row * size..][..size]
            .iter()
            .zip(self.of_last.as_slice())
            .zip(self.of_centre.as_slice());
        parts.map(|((&x, &last), &centre)| (x, last, centre))
    }

    pub fn norm(&self, row: usize, point: &Point) -> f64 {
        let [s1, s2] = point.score;
        self.images(row)
            .map(|(x, last, centre)| (s1 * x + s2 * last - centre).powi(2))
            .sum::<f64>()
            .sqrt()
    }
}

pub struct Expected {
    /// With the weight w, and with its square.
    pub weighted: Moments,
    pub squared: Moments,
    /// The mean of w where it is below 1.
    pub reduced: f64,
    pub rows: Vec<RowMoments>,
    pub integrals: Vec<Integrals>,
}

/// The sample at one value of the parameters.
pub struct Scores<'a> {
    pub sample: &'a LeftCensored,
    gamma: f64,
    /// x'b / sigma, without the offset.
    index: Vector,
    /// Each row's chance of being censored, and its score then.
    pub censored: Vec<(f64, Point)>,
}

impl<'a> Scores<'a> {
    pub fn new(sample: &'a LeftCensored, theta: &Vector) -> Self {
        let (gamma, index) = (
            theta[sample.width()],
            &sample.x * theta.rows(0, sample.width()),
        );
        let censored = index.iter().zip(&sample.offset).map(|(&index, &offset)| {
            let margin = index + gamma * offset;
            let (mills, excess) = hazard(margin);
            (
                tail(margin),
                Point {
                    score: [-mills, -mills * offset],
                    slope: mills * excess,
                    last: offset,
                    corner: 0.0,
                },
            )
        });
        Self {
            sample,
            gamma,
            censored: censored.collect(),
            index,
        }
    }

    /// An uncensored outcome with standardised residual r.
    #[inline]
    pub fn uncensored(&self, row: usize, r: f64) -> Point {
        let (sigma, last) = (1.0 / self.gamma, -(r + self.index[row]) / self.gamma);
        Point {
            score: [r, sigma + r * last],
            slope: 1.0,
            last,
            corner: sigma * sigma,
        }
    }

    /// The residual at the limit.
    fn lowest(&self, row: usize) -> f64 {
        -self.index[row] - self.gamma * self.sample.offset[row]
    }

    pub fn observed(&self) -> Vec<Point> {
        let point = |(row, &y): (usize, &f64)| {
            if y > 0.0 {
                self.uncensored(row, self.gamma * y + self.lowest(row))
            } else {
                self.censored[row].1
            }
        };
        self.sample.y.iter().enumerate().map(point).collect()
    }

    /// The squared norm as a function of r, and the least r.
    pub fn quartic(&self, row: usize, metric: &Metric) -> (Quartic, f64) {
        let sigma = 1.0 / self.gamma;
        let q = metric.images(row).fold([0.0; 5], |q, (x, last, centre)| {
            let (u0, u1, u2) = (
                last * sigma - centre,
                x - self.index[row] * last * sigma,
                -last * sigma,
            );
            add(
                q,
                [
                    u0 * u0,
                    2.0 * u0 * u1,
                    u1 * u1 + 2.0 * u0 * u2,
                    2.0 * u1 * u2,
                    u2 * u2,
                ],
            )
        });
        (q, self.lowest(row))
    }

    /// From the integrals of a weight times r^j over the uncensored outcomes, and its censored
    /// value.
    fn row_moments(
        &self,
        row: usize,
        [i0, i1, i2, i3, i4]: [f64; 5],
        censored_weight: f64,
    ) -> RowMoments {
        let (m, sigma, (chance, point)) = (self.index[row], 1.0 / self.gamma, &self.censored[row]);
        let last_squared = i0 - 2.0 * m * i1 + (m * m - 2.0) * i2 + 2.0 * m * i3 + i4;
        let uncensored = [
            i0,
            i1,
            sigma * (i0 - m * i1 - i2),
            i2,
            sigma * (i1 - m * i2 - i3),
            sigma * sigma * last_squared,
        ];
        add(uncensored, moments_at(point, chance * censored_weight))
    }

    /// The same for the entries of minus the Hessian.
    pub fn row_curvature(
        &self,
        row: usize,
        [i0, i1, i2, ..]: [f64; 5],
        censored_weight: f64,
    ) -> [f64; 3] {
        let (m, sigma, (chance, point)) = (self.index[row], 1.0 / self.gamma, &self.censored[row]);
        let uncensored = [
            i0,
            -sigma * (i1 + m * i0),
            sigma * sigma * (i2 + 2.0 * m * i1 + (m * m + 1.0) * i0),
        ];
        add(
            uncensored,
            point
                .curvature()
                .map(|entry| entry * chance * censored_weight),
        )
    }

    /// The average of the outer products of the scores under the model.
    pub fn information(&self) -> Matrix {
        let row =
            |row| self.row_moments(row, between(self.lowest(row).clamp(-40.0, 12.0), 13.0), 1.0);
        self.average(&(0..self.sample.rows()).map(row).collect::<Vec<_>>())
            .second
    }

    pub fn censored_weight(&self, row: usize, metric: &Metric, bound: f64) -> f64 {
        (bound / metric.norm(row, &self.censored[row].1)).min(1.0)
    }

    pub fn expected(&self, metric: &Metric, bound: f64) -> Expected {
        const BATCH: usize = 128;
        let count = self.sample.rows();
        let batches = parallel::map(count.div_ceil(BATCH), |batch| {
            let rows = batch * BATCH..count.min((batch + 1) * BATCH);
            let integrals = integrate(
                &rows
                    .clone()
                    .map(|row| self.quartic(row, metric))
                    .collect::<Vec<_>>(),
                bound,
            );
            let (mut weighted, mut squared, mut reduced) =
                (Vec::with_capacity(BATCH), Vec::with_capacity(BATCH), 0.0);
            for (row, sums) in rows.zip(&integrals) {
                let weight = self.censored_weight(row, metric, bound);
                weighted.push(self.row_moments(row, sums.weighted, weight));
                squared.push(self.row_moments(row, sums.squared, weight * weight));
                reduced += sums.reduced
                    + if weight < 1.0 {
                        weight * self.censored[row].0
                    } else {
                        0.0
                    };
            }
            (integrals, weighted, squared, reduced)
        });
        let rows: Vec<RowMoments> = batches.iter().flat_map(|batch| &batch.1).copied().collect();
        let squared: Vec<RowMoments> = batches.iter().flat_map(|batch| &batch.2).copied().collect();
        Expected {
            weighted: self.average(&rows),
            squared: self.average(&squared),
            reduced: batches.iter().map(|batch| batch.3).sum::<f64>() / count as f64,
            integrals: batches.into_iter().flat_map(|batch| batch.0).collect(),
            rows,
        }
    }

    pub fn average(&self, rows: &[RowMoments]) -> Moments {
        Moments {
            mass: rows.iter().map(|row| row[0]).sum::<f64>() / rows.len() as f64,
            first: self.mean_vector(|i| [rows[i][1], rows[i][2]]),
            second: self.mean_matrix(|i| [rows[i][3], rows[i][4], rows[i][5]]),
        }
    }

    fn column(&self, entry: impl Fn(usize) -> f64) -> Vector {
        Vector::from_vec((0..self.sample.rows()).map(entry).collect())
    }

    /// The average of (a x, b) for `parts` = [a, b].
    pub fn mean_vector(&self, parts: impl Fn(usize) -> [f64; 2]) -> Vector {
        let top = self.sample.x.tr_mul(&self.column(|i| parts(i)[0]));
        top.push(self.column(|i| parts(i)[1]).sum()) / self.sample.rows() as f64
    }

    /// The average of [[a x x', b x], [b x', c]] for `parts` = [a, b, c].
    pub fn mean_matrix(&self, parts: impl Fn(usize) -> [f64; 3]) -> Matrix {
        let width = self.sample.width();
        let gram = weighted_gram(&self.sample.x, &self.column(|i| parts(i)[0]))
            / self.sample.rows() as f64;
        let (mut matrix, border) = (
            gram.resize(width + 1, width + 1, 0.0),
            self.mean_vector(|i| [parts(i)[1], parts(i)[2]]),
        );
        matrix.set_column(width, &border);
        matrix.set_row(width, &border.transpose());
        matrix
    }

    /// For each row, its weighted score less its weight times `centre`.
    pub fn centred_rows(&self, rows: &[RowMoments], centre: &Vector) -> Matrix {
        let width = self.sample.width();
        let mut matrix =
            scale_rows(&self.sample.x, &self.column(|i| rows[i][1])).insert_column(width, 0.0);
        matrix.set_column(width, &self.column(|i| rows[i][2]));
        matrix.ger(-1.0, &self.column(|i| rows[i][0]), centre, 1.0);
        matrix
    }
}
