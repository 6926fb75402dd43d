//! Estimators for a Tobit with one limit that survive outliers or non-normal errors, and the tests
//! that compare them with maximum likelihood.

mod clad;
mod edge_search;
pub mod hausman;
pub mod influence;
mod sample;
mod scls;
mod starts;

pub use clad::bootstrap_spread;
pub use sample::LeftCensored;

use crate::inference::estimates::Estimates;
use crate::numeric::basis::{Basis, triangular_factor};
use crate::numeric::panel::Panel;
use crate::{Matrix, Result, Vector};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Estimator {
    BoundedInfluence(influence::Norm, influence::Rule),
    Clad,
    Scls,
}

impl Estimator {
    /// `seed` sets the random starts of CLAD and SCLS.
    pub fn fit(self, sample: &LeftCensored, seed: u64) -> Result<RobustFit> {
        match self {
            Self::BoundedInfluence(norm, rule) => influence::fit(sample, norm, rule),
            Self::Clad => clad::fit(sample, seed),
            Self::Scls => scls::fit(sample, seed),
        }
    }
}

pub struct RobustFit {
    pub estimator: Estimator,
    /// On the Tobit's basis, in the Tobit's orientation.
    pub slopes: Vector,
    /// Each row's share in the error of the slopes and, if there is one, of sigma. Its cross
    /// products are the covariance. `None` where the estimate is not identified.
    pub influence: Option<Matrix>,
    pub details: Details,
}

pub enum Details {
    Weighted {
        sigma: f64,
        weights: Vec<f64>,
        bound: f64,
        efficiency: f64,
        model_weight: f64,
        /// At the model: the slopes' covariance less that of maximum likelihood.
        excess_covariance: Matrix,
    },
    Searched {
        objective: f64,
        /// Rows whose fitted value is beyond the limit.
        active: usize,
        descents: usize,
        /// Descents that reached the best objective.
        hits: usize,
    },
}

impl RobustFit {
    /// The covariance comes from `spread` if given, and is NaN without identification.
    pub fn estimates(&self, basis: &Basis, spread: Option<&Matrix>) -> Estimates {
        let mut map = basis.to_original();
        let mut params = &map * &self.slopes;
        if let Details::Weighted { sigma, .. } = self.details {
            let width = params.len();
            params = params.push(sigma);
            map = map.resize(width + 1, width + 1, 0.0);
            map[(width, width)] = 1.0;
        }
        let unknown = Matrix::from_element(params.len(), params.len(), f64::NAN);
        let (cov, root) = match spread.or(self.influence.as_ref()) {
            // Mapped before it is squared, which keeps the digits that a leverage point would take.
            Some(rows) if rows.nrows() > 1 => (
                cross_products(&(rows * map.transpose())),
                map * triangular_factor(&Panel::from_matrix(rows)).transpose(),
            ),
            _ => (unknown.clone(), unknown),
        };
        Estimates {
            params,
            cov,
            root,
            draws: spread.map_or(0, Matrix::nrows),
        }
    }
}

fn cross_products(rows: &Matrix) -> Matrix {
    let mut products = rows.transpose() * rows;
    products.fill_upper_triangle_with_lower_triangle();
    products
}

/// `x` with row i multiplied by `factors[i]`.
fn scale_rows(x: &Matrix, factors: &Vector) -> Matrix {
    let mut scaled = x.clone();
    scaled
        .column_iter_mut()
        .for_each(|mut column| column.component_mul_assign(factors));
    scaled
}

/// x' diag(weights) x.
fn weighted_gram(x: &Matrix, weights: &Vector) -> Matrix {
    let mut gram = Matrix::zeros(x.ncols(), x.ncols());
    // In blocks that stay in the cache.
    for first in (0..x.nrows()).step_by(1024) {
        let block = x.rows(first, 1024.min(x.nrows() - first));
        let mut weighted = block.transpose();
        for (row, weight) in weighted
            .as_mut_slice()
            .chunks_exact_mut(x.ncols())
            .zip(&weights.as_slice()[first..])
        {
            row.iter_mut().for_each(|value| *value *= weight);
        }
        gram.gemm(1.0, &weighted, &block, 1.0);
    }
    gram
}

/// The quantile by linear interpolation; NaN of no values.
fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let position = share * (values.len() - 1) as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    low + position.fract() * (high - low)
}
