//! Estimators for a Tobit with one limit that survive outliers or non-normal errors, and the tests
//! that compare them with maximum likelihood.

mod clad;
mod edge_search;
pub mod hausman;
pub mod influence;
mod pooling;
mod resample;
mod sample;
mod scls;
mod starts;

pub use pooling::spread;
pub use resample::bootstrap_spread;
pub use sample::LeftCensored;

use crate::inference::estimates::Estimates;
use crate::numeric::basis::{Basis, triangular_factor};
use crate::numeric::panel::{CHUNK, Columns, Panel};
use crate::numeric::products::add_gram;
use crate::numeric::vector::PAD;
use crate::{Matrix, Result, Vector};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Estimator {
    BoundedInfluence(influence::Norm, influence::Rule),
    /// At a quantile of the outcome.
    Clad(f64),
    Scls,
}

impl Estimator {
    /// `seed` sets the random starts of CLAD and SCLS.
    pub fn fit(self, sample: &LeftCensored, seed: u64) -> Result<RobustFit> {
        match self {
            Self::BoundedInfluence(norm, rule) => influence::fit(sample, norm, rule, true),
            Self::Clad(quantile) => clad::fit(sample, quantile, seed),
            Self::Scls => scls::fit(sample, seed),
        }
    }
}

pub struct RobustFit {
    pub estimator: Estimator,
    /// On the Tobit's basis, in the Tobit's orientation.
    pub slopes: Vector,
    /// The error of the slopes and, if there is one, of sigma is the weighted sum of these rows.
    /// `None` where the estimate is not identified.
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
        /// At the model: the variance of the slopes' distance from maximum likelihood.
        excess_covariance: Matrix,
    },
    Searched {
        objective: f64,
        /// Rows whose fitted value is beyond the limit.
        active: f64,
        /// Those among them that alone determine some combination of the slopes.
        lone: usize,
        descents: usize,
        /// Descents that reached the best objective.
        hits: usize,
    },
}

impl RobustFit {
    /// The covariance is the cross products of `spread`, and NaN without that.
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
        let (cov, root) = match spread {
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
            draws: 0,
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
    let (rows, width) = x.shape();
    let (mut gram, whole) = (Matrix::zeros(width, width), rows / PAD * PAD);
    for first in (0..whole).step_by(CHUNK) {
        let count = CHUNK.min(whole - first);
        let block = Columns::new(&x.as_slice()[first..], rows, count, width);
        add_gram(&weights.as_slice()[first..][..count], block, &mut gram, 0);
    }
    for row in whole..rows {
        let values = x.row(row).transpose();
        gram.syger(weights[row], &values, &values, 1.0);
    }
    gram.fill_upper_triangle_with_lower_triangle();
    gram
}

/// The quantile of values with weights, by linear interpolation: whole weights count as copies. NaN
/// of no values.
fn quantile(values: &mut [(f64, f64)], share: f64) -> f64 {
    let by_value = |a: &(f64, f64), b: &(f64, f64)| a.0.total_cmp(&b.0);
    if values.is_empty() {
        return f64::NAN;
    }
    if values.iter().all(|pair| pair.1 == 1.0) {
        let position = share * (values.len() - 1) as f64;
        let (_, &mut (low, _), above) = values.select_nth_unstable_by(position as usize, by_value);
        let high = above.iter().map(|pair| pair.0).reduce(f64::min);
        return low + position.fract() * (high.unwrap_or(low) - low);
    }
    // The mean of the values, laid end to end, under a window one unit of weight wide.
    values.sort_unstable_by(by_value);
    let total: f64 = values.iter().map(|pair| pair.1).sum();
    let window = total.min(1.0).max(1e-12 * total);
    let (mut end, mut sum, mut seen) = (-share * (total - window), 0.0, 0.0);
    for &(value, weight) in &*values {
        let overlap = ((end + weight).min(window) - end.max(0.0)).max(0.0);
        (end, sum, seen) = (end + weight, sum + overlap * value, seen + overlap);
    }
    sum / seen
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_quantile_takes_whole_weights_for_copies() {
        let mut counted = [(5.0, 2.0), (1.0, 3.0), (9.0, 1.0), (2.0, 1.0)];
        let mut copies = [5.0, 5.0, 1.0, 1.0, 1.0, 9.0, 2.0].map(|value| (value, 1.0));
        for share in (0..=20).map(|step| f64::from(step) / 20.0) {
            let error = super::quantile(&mut counted, share) - super::quantile(&mut copies, share);
            assert!(error.abs() < 1e-14);
        }
    }
}
