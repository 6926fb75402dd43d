//! Covariance matrices from a model's scores.

use crate::model::likelihood::{Layout, Likelihood, score};
use crate::numeric::ldl::Ldl;
use crate::numeric::panel::{CHUNK, Scratch};
use crate::numeric::parallel;
use crate::numeric::products::{multiply, multiply_by};
use crate::{Error, Matrix, Result, Vector};

#[derive(Clone, Copy)]
pub enum Kind<'a> {
    Information,
    OuterProduct,
    Robust,
    /// Each row's cluster, counted from zero without gaps.
    Cluster(&'a [i64]),
}

#[derive(Clone, Copy)]
pub struct Covariance<'a> {
    pub kind: Kind<'a>,
    /// The weights are sampling weights, not counts of identical rows.
    pub sampling_weights: bool,
    /// Apply n / (n - 1) or G / (G - 1).
    pub small_sample: bool,
}

impl Covariance<'_> {
    pub const INFORMATION: Self = Self {
        kind: Kind::Information,
        sampling_weights: false,
        small_sample: false,
    };

    /// The covariance of maximum likelihood estimates.
    pub fn of_maximum(
        &self,
        model: &dyn Likelihood,
        theta: &Vector,
        information: &Matrix,
    ) -> Result<Matrix> {
        match self.kind {
            Kind::Information => invert(information),
            Kind::OuterProduct => invert(&self.score_products(model, theta)),
            _ => Ok(self.sandwich(model, theta, &invert(information)?)),
        }
    }

    /// `bread` is the inverse of minus the Jacobian of the summed scores.
    pub fn sandwich(&self, model: &dyn Likelihood, theta: &Vector, bread: &Matrix) -> Matrix {
        let weights = model.weights();
        let (meat, count) = match self.kind {
            Kind::Cluster(groups) => cluster_products(model, theta, groups),
            _ if self.sampling_weights => {
                (self.score_products(model, theta), weights.rows() as f64)
            }
            _ => (
                self.score_products(model, theta),
                weights.values().iter().sum(),
            ),
        };
        transform(bread, &meat)
            * if self.small_sample {
                count / (count - 1.0)
            } else {
                1.0
            }
    }

    fn score_products(&self, model: &dyn Likelihood, theta: &Vector) -> Matrix {
        let layout = Layout::of(model);
        let leaf = |chunks: std::ops::Range<usize>| {
            let mut sum = Matrix::zeros(layout.size, layout.size);
            let (mut terms, mut product) = (layout.scratch(), Scratch::new(1));
            for chunk in chunks {
                let weights = model.weights().part(chunk);
                let rows = weights.len();
                model.row_terms(theta, chunk, &mut terms);
                for (j, k) in layout.pairs() {
                    let product = product.column_mut(0, rows);
                    multiply(terms.column(score(j), rows), weights, product);
                    multiply_by(terms.column(score(k), rows), product);
                    if self.sampling_weights {
                        multiply_by(weights, product);
                    }
                    layout.add((j, k), chunk, product, &mut sum);
                }
            }
            sum
        };
        let mut sum = parallel::reduce(model.weights().chunks(), leaf, |a, b| a + b);
        sum.fill_upper_triangle_with_lower_triangle();
        sum
    }
}

/// The cross products of the clusters' summed scores, and the number of clusters.
fn cluster_products(model: &dyn Likelihood, theta: &Vector, groups: &[i64]) -> (Matrix, f64) {
    let layout = Layout::of(model);
    let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
    let (mut totals, mut terms) = (Matrix::zeros(layout.size, count), layout.scratch());
    for (chunk, groups) in groups.chunks(CHUNK).enumerate() {
        let weights = model.weights().part(chunk);
        model.row_terms(theta, chunk, &mut terms);
        for (index, &(first, _)) in layout.blocks.iter().enumerate() {
            let scores = terms.column_mut(score(index), weights.len());
            multiply_by(weights, scores);
            let columns = layout.columns(index, chunk);
            for j in 0..columns.count {
                for ((&group, score), value) in groups.iter().zip(&*scores).zip(columns.column(j)) {
                    totals[(first + j, group as usize)] += score * value;
                }
            }
        }
    }
    let mut meat = Matrix::zeros(layout.size, layout.size);
    for first in (0..count).step_by(CHUNK) {
        let block = totals.columns(first, CHUNK.min(count - first));
        meat += block * block.transpose();
    }
    (meat, count as f64)
}

pub fn invert(matrix: &Matrix) -> Result<Matrix> {
    Ldl::definite(matrix).map(|factors| factors.inverse()).ok_or_else(|| {
        Error::Unidentified(
            "The information matrix is singular, so there are no standard errors. With cov_type=\"opg\" \
             try the default; otherwise use fewer regressors or more rows."
                .into(),
        )
    })
}

/// The covariance of `jacobian` times a vector whose covariance is given.
pub fn transform(jacobian: &Matrix, covariance: &Matrix) -> Matrix {
    let mut result = jacobian * covariance * jacobian.transpose();
    result.fill_upper_triangle_with_lower_triangle();
    result
}
