//! Covariance matrices from a model's scores.

use crate::model::likelihood::{Layout, Likelihood, score};
use crate::numeric::ldl::Ldl;
use crate::numeric::panel::{CHUNK, Panel, Scratch};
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
    /// Each row's stratum, counted from zero without gaps. No cluster lies in two.
    pub strata: Option<&'a [i64]>,
    /// Apply n / (n - 1) or G / (G - 1).
    pub small_sample: bool,
}

impl Covariance<'_> {
    pub const INFORMATION: Self = Self {
        kind: Kind::Information,
        sampling_weights: false,
        strata: None,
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
        let (layout, weights) = (Layout::of(model), model.weights());
        if matches!(self.kind, Kind::Cluster(_)) || self.strata.is_some() {
            let mut terms = layout.scratch();
            let write =
                |chunk, out: &mut Scratch| write_scores((model, theta), chunk, &mut terms, out);
            return transform(bread, &self.filling(layout.size, weights, write));
        }
        transform(bread, &self.score_products(model, theta)) * self.row_correction(weights)
    }

    /// The small-sample factor of independent rows.
    pub fn row_correction(&self, weights: &Panel) -> f64 {
        self.correction(
            weights
                .unpadded()
                .iter()
                .map(|&weight| self.copies(weight))
                .sum(),
        )
    }

    /// How many independent rows one of this weight stands for.
    fn copies(&self, weight: f64) -> f64 {
        if self.sampling_weights { 1.0 } else { weight }
    }

    fn correction(&self, units: f64) -> f64 {
        if self.small_sample {
            units / (units - 1.0)
        } else {
            1.0
        }
    }

    /// The variance of the sums of `width` columns, which `write` gives for a chunk, already times
    /// the weights. The sampled units are the clusters, or else the rows; with strata they are
    /// centred within each, and each has its own small-sample factor.
    pub fn filling(
        &self,
        width: usize,
        weights: &Panel,
        write: impl FnMut(usize, &mut Scratch),
    ) -> Matrix {
        let (totals, factors) = self.unit_totals(width, weights, write);
        outer_products(&totals, |unit| factors[unit])
    }

    /// A column for each sampled unit, and the factors on their products in the filling.
    pub fn unit_totals(
        &self,
        width: usize,
        weights: &Panel,
        mut write: impl FnMut(usize, &mut Scratch),
    ) -> (Matrix, Vec<f64>) {
        let (unit, copies): (&dyn Fn(usize) -> usize, Vec<f64>) = match &self.kind {
            Kind::Cluster(groups) => (&|row| groups[row] as usize, vec![1.0; count_codes(groups)]),
            _ => (
                &|row| row,
                weights.unpadded().iter().map(|&w| self.copies(w)).collect(),
            ),
        };
        let (mut totals, mut scratch) = (Matrix::zeros(width, copies.len()), Scratch::new(width));
        let mut strata = vec![0; copies.len()];
        for chunk in 0..weights.chunks() {
            write(chunk, &mut scratch);
            let columns = scratch.whole_columns();
            for (place, row) in (chunk * CHUNK..weights.rows()).take(CHUNK).enumerate() {
                let unit = unit(row);
                let own = &mut totals.as_mut_slice()[unit * width..][..width];
                own.iter_mut()
                    .zip(&*columns)
                    .for_each(|(sum, column)| *sum += column[place]);
                strata[unit] = self.strata.map_or(0, |codes| codes[row] as usize);
            }
        }
        let mut sizes = vec![0.0; self.strata.map_or(1, count_codes)];
        strata
            .iter()
            .zip(&copies)
            .for_each(|(&stratum, copies)| sizes[stratum] += copies);
        if self.strata.is_some() {
            let mut means = Matrix::zeros(width, sizes.len());
            for (total, &stratum) in totals.column_iter().zip(&strata) {
                means
                    .column_mut(stratum)
                    .axpy(1.0 / sizes[stratum], &total, 1.0);
            }
            for (unit, mut total) in totals.column_iter_mut().enumerate() {
                total.axpy(-copies[unit], &means.column(strata[unit]), 1.0);
            }
        }
        let factor = |unit: usize| self.correction(sizes[strata[unit]]) / copies[unit].max(1.0);
        (totals, (0..copies.len()).map(factor).collect())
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

/// Sets the first columns of `out` to a chunk's scores times their weights. `terms` is the layout's
/// scratch.
pub fn write_scores(
    (model, theta): (&dyn Likelihood, &Vector),
    chunk: usize,
    terms: &mut Scratch,
    out: &mut Scratch,
) {
    let (layout, weights) = (Layout::of(model), model.weights().part(chunk));
    model.row_terms(theta, chunk, terms);
    for (index, &(first, _)) in layout.blocks.iter().enumerate() {
        let scores = terms.column_mut(score(index), weights.len());
        multiply_by(weights, scores);
        let columns = layout.columns(index, chunk);
        for j in 0..columns.count {
            multiply(
                columns.column(j),
                scores,
                out.column_mut(first + j, weights.len()),
            );
        }
    }
}

/// The cross products of a matrix's columns, each times its factor.
fn outer_products(columns: &Matrix, factor: impl Fn(usize) -> f64) -> Matrix {
    let mut sum = Matrix::zeros(columns.nrows(), columns.nrows());
    for first in (0..columns.ncols()).step_by(CHUNK) {
        let block = columns.columns(first, CHUNK.min(columns.ncols() - first));
        let mut scaled = block.transpose();
        for (mut row, unit) in scaled.row_iter_mut().zip(first..) {
            row *= factor(unit);
        }
        sum += block * scaled;
    }
    sum
}

fn count_codes(codes: &[i64]) -> usize {
    codes.iter().max().map_or(0, |&last| last as usize + 1)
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
