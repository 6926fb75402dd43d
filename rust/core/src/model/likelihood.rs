//! What a model supplies, and the sums that every model shares.
//!
//! A row's log-likelihood depends on the parameters through a few linear indices. A model gives
//! the derivatives with respect to those, by hand or by `forward`, and the chain rule is applied
//! here.

use crate::numeric::newton::{Evaluation, Objective, maximize};
use crate::numeric::panel::{Columns, Panel, Scratch, chunk_rows};
use crate::numeric::parallel;
use crate::numeric::products::{
    add_cross, add_dots, add_gram, add_linear_index, dot, linear_index, multiply, multiply_by,
};
use crate::{Matrix, Result, Vector};

/// The columns of the row terms: the log-likelihood, then for each index its score and its row of
/// minus the Hessian.
pub const LOGLIK: usize = 0;
/// The columns of four indices.
pub const TERMS: usize = score(4);

pub const fn score(index: usize) -> usize {
    1 + index * (index + 3) / 2
}

pub const fn curvature(index: usize, earlier: usize) -> usize {
    score(index) + 1 + earlier
}

pub trait Likelihood: Sync {
    fn weights(&self) -> &Panel;

    /// The regressors of each index; `None` stands for one free constant.
    fn regressors(&self) -> Vec<Option<&Panel>>;

    /// Fills the row terms of one chunk. They must be finite in the padding too.
    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch);

    /// Moves by a step in the coordinates that the derivatives refer to. Those may be curved
    /// against `theta`, to make the likelihood concave, but agree with it to first order.
    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        theta + step
    }
}

/// Each index's regressors, with the position of its first parameter.
pub struct Layout<'a> {
    pub blocks: Vec<(usize, Option<&'a Panel>)>,
    pub size: usize,
    pub rows: usize,
}

impl<'a> Layout<'a> {
    pub fn of(model: &'a (impl Likelihood + ?Sized)) -> Self {
        let (mut blocks, mut size) = (Vec::new(), 0);
        for regressors in model.regressors() {
            blocks.push((size, regressors));
            size += regressors.map_or(1, Panel::width);
        }
        Self {
            blocks,
            size,
            rows: model.weights().rows(),
        }
    }

    /// Room for the row terms of one chunk.
    pub fn scratch(&self) -> Scratch {
        // A probit writes the terms of a scale too.
        Scratch::new(score(self.blocks.len().max(2)))
    }

    pub fn columns(&self, index: usize, chunk: usize) -> Columns<'a> {
        let ones = || Columns::ones(chunk_rows(self.rows, chunk).len());
        self.blocks[index]
            .1
            .map_or_else(ones, |panel| panel.chunk(chunk))
    }

    /// Adds one block of a lower triangle.
    pub fn add(
        &self,
        (index, earlier): (usize, usize),
        chunk: usize,
        weights: &[f64],
        out: &mut Matrix,
    ) {
        let at = (self.blocks[index].0, self.blocks[earlier].0);
        if index == earlier {
            add_gram(weights, self.columns(index, chunk), out, at.0);
        } else {
            add_cross(
                weights,
                self.columns(index, chunk),
                self.columns(earlier, chunk),
                out,
                at,
            );
        }
    }

    /// The pairs of indices in a lower triangle.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.blocks.len()).flat_map(|index| (0..=index).map(move |earlier| (index, earlier)))
    }
}

/// The sums over every `stride`th chunk.
fn sum_chunks(model: &(impl Likelihood + ?Sized), theta: &Vector, stride: usize) -> Evaluation {
    let layout = Layout::of(model);
    let leaf = |chunks: std::ops::Range<usize>| {
        let mut sum = Evaluation {
            value: 0.0,
            gradient: Vector::zeros(layout.size),
            information: Matrix::zeros(layout.size, layout.size),
        };
        let mut terms = layout.scratch();
        for chunk in chunks
            .map(|i| i * stride)
            .take_while(|_| parallel::checkpoint().is_ok())
        {
            let weights = model.weights().part(chunk);
            let is_plain = weights
                .iter()
                .fold(true, |all, &weight| all & (weight == 1.0));
            model.row_terms(theta, chunk, &mut terms);
            let weigh = |column: &mut [f64]| {
                if !is_plain {
                    multiply_by(weights, column);
                }
            };
            sum.value += dot(weights, terms.column(LOGLIK, weights.len()));
            for (index, &(first, _)) in layout.blocks.iter().enumerate() {
                let scores = terms.column_mut(score(index), weights.len());
                weigh(scores);
                let out = &mut sum.gradient.as_mut_slice()[first..];
                add_dots(layout.columns(index, chunk), scores, out);
            }
            for pair in layout.pairs() {
                let values = terms.column_mut(curvature(pair.0, pair.1), weights.len());
                weigh(values);
                layout.add(pair, chunk, values, &mut sum.information);
            }
        }
        sum
    };
    let mut sum = parallel::reduce(model.weights().chunks().div_ceil(stride), leaf, |a, b| {
        Evaluation {
            value: a.value + b.value,
            gradient: a.gradient + b.gradient,
            information: a.information + b.information,
        }
    });
    sum.information.fill_upper_triangle_with_lower_triangle();
    sum
}

struct Thinned<'a, L>(&'a L);

impl<L: Likelihood> Objective for Thinned<'_, L> {
    fn evaluate(&self, theta: &Vector) -> Evaluation {
        sum_chunks(self.0, theta, 16)
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        Likelihood::advance(self.0, theta, step)
    }
}

pub fn is_worth_thinning(rows: usize, parameters: usize) -> bool {
    rows >= 50_000.max(2000 * parameters)
}

/// On many rows, a rough fit to a sixteenth of them saves Newton a third of its steps on the whole.
pub fn improve_start(model: &impl Likelihood, start: Vector) -> Result<Vector> {
    if !is_worth_thinning(model.weights().rows(), start.len()) {
        return Ok(start);
    }
    let rough = maximize(&Thinned(model), start.clone(), start.len(), 1.0)?;
    Ok(if rough.converged { rough.theta } else { start })
}

impl<L: Likelihood + ?Sized> Objective for L {
    fn evaluate(&self, theta: &Vector) -> Evaluation {
        sum_chunks(self, theta, 1)
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        Likelihood::advance(self, theta, step)
    }
}

/// A step in Olsen's parameters (b / sigma, 1 / sigma), centred on the current fit so that it is
/// well conditioned wherever the outcome lies. `theta` starts with `width` slopes and log sigma.
/// With `power` 2 it is a step in the normal law's natural parameters instead.
pub fn advance_in_precision(theta: &Vector, step: &Vector, width: usize, power: f64) -> Vector {
    let precision = 1.0 - power * step[width];
    let mut next = theta + step;
    for j in 0..width {
        next[j] = theta[j] + step[j] / precision;
    }
    next[width] = theta[width] - precision.ln() / power;
    next
}

/// Weighted least squares on an orthogonal basis: the slopes followed by log sigma.
pub fn least_squares(q: &Panel, y: &Panel, weights: &Panel) -> Vector {
    let total: f64 = weights.values().iter().sum();
    let project = |chunks: std::ops::Range<usize>| {
        let (mut sum, mut scratch) = (Vector::zeros(q.width()), Scratch::new(1));
        for chunk in chunks {
            let weighted = scratch.column_mut(0, y.part(chunk).len());
            multiply(weights.part(chunk), y.part(chunk), weighted);
            add_dots(q.chunk(chunk), weighted, sum.as_mut_slice());
        }
        sum
    };
    let slopes = parallel::reduce(q.chunks(), project, |a, b| a + b) / total;
    let negated = -&slopes;
    let squares = |chunks: std::ops::Range<usize>| {
        let (mut sum, mut scratch) = (Matrix::zeros(1, 1), Scratch::new(1));
        for chunk in chunks {
            let residuals = scratch.column_mut(0, y.part(chunk).len());
            residuals.copy_from_slice(y.part(chunk));
            add_linear_index(q.chunk(chunk), negated.as_slice(), residuals);
            add_gram(weights.part(chunk), Columns::single(residuals), &mut sum, 0);
        }
        sum[0]
    };
    let variance = parallel::reduce(q.chunks(), squares, |a, b| a + b) / total;
    slopes.push(0.5 * variance.ln())
}

/// Whether sigma is no more than the rounding error of an outcome with these slopes on the basis.
pub fn is_perfect_fit(theta: &Vector, width: usize) -> bool {
    let sigma = theta[width].exp();
    sigma.is_nan() || sigma <= 1e-12 * theta.rows(0, width).norm() || sigma < 1e-140
}

pub fn perfect_fit() -> crate::Error {
    crate::Error::Unidentified(
        "The regressors fit the observed outcomes exactly, so sigma is zero and the likelihood has \
         no maximum. Check that the outcome varies, and that no regressor is a copy or a part of it."
            .into(),
    )
}

/// `x` times `coefficients` on every row.
pub fn index_of(x: &Panel, coefficients: &[f64]) -> Panel {
    let mut index = Panel::zeros(x.rows(), 1);
    index.update_chunks(|chunk, out| linear_index(x.chunk(chunk), coefficients, out));
    index
}
