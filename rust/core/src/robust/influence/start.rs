//! The equations can have several roots, so the start is part of the definition: maximum likelihood
//! on the ordinary rows.

use std::ops::RangeInclusive;

use crate::robust::{LeftCensored, quantile};
use crate::{Matrix, Result, Vector};

pub struct Start {
    pub slopes: Vector,
    pub sigma: f64,
    /// Makes the regressors orthogonal on the rows that were used.
    pub triangle: Matrix,
    /// The sample's on those rows, and zero elsewhere.
    pub weights: Vector,
}

/// Three interdecile ranges beyond the deciles of some values, each with its weight.
fn fences(mut values: Vec<(f64, f64)>) -> RangeInclusive<f64> {
    let size = values.iter().fold(0.0, |size, pair| pair.0.abs().max(size));
    let (low, high) = (quantile(&mut values, 0.1), quantile(&mut values, 0.9));
    let reach = if high - low > 1e-12 * size {
        3.000_000_001 * (high - low)
    } else {
        f64::INFINITY
    };
    low - reach..=high + reach
}

/// The rows with no regressor outside its fences, and no outcome above them.
fn ordinary_rows(sample: &LeftCensored) -> Vec<usize> {
    let ceiling = *fences(sample.positive_outcomes()).end();
    let mut ordinary: Vec<bool> = sample.y.iter().map(|&y| y <= ceiling).collect();
    let (x, weights) = (&sample.x * &sample.units, sample.weights.as_slice());
    for column in x.as_slice().chunks_exact(sample.rows()) {
        let fence = fences(
            column
                .iter()
                .copied()
                .zip(weights.iter().copied())
                .collect(),
        );
        for (ordinary, value) in ordinary.iter_mut().zip(column) {
            *ordinary &= fence.contains(value);
        }
    }
    (0..sample.rows()).filter(|&row| ordinary[row]).collect()
}

impl Start {
    pub fn new(sample: &LeftCensored) -> Result<Self> {
        let on_rows = |part: &LeftCensored, weights| {
            let (slopes, sigma, triangle) = part.maximum_likelihood()?;
            Ok(Self {
                slopes,
                sigma,
                triangle,
                weights,
            })
        };
        let rows = ordinary_rows(sample);
        if sample.width() < rows.len() && rows.len() < sample.rows() {
            let mut weights = Vector::zeros(sample.rows());
            rows.iter()
                .for_each(|&row| weights[row] = sample.weights[row]);
            if let Ok(start) = on_rows(&sample.select(&rows), weights) {
                return Ok(start);
            }
        }
        on_rows(sample, sample.weights.clone())
    }
}
