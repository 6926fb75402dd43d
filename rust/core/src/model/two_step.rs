//! Heckman's two-step estimator.

use super::likelihood::{self, Likelihood, TERMS, curvature, score};
use super::report::Report;
use super::selection::{Sample, Selection};
use crate::numeric::ldl::Ldl;
use crate::numeric::normal;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::precision::Precision;
use crate::numeric::products::{add_cross, add_gram, linear_index};
use crate::numeric::truncated::central_moments;
use crate::numeric::vector::{V, kernel};
use crate::{Error, Matrix, Result, Vector};

#[derive(Clone, Debug)]
pub struct TwoStep {
    /// On the probit's basis.
    pub gamma: Vector,
    /// On the outcome's basis.
    pub beta: Vector,
    /// The coefficient of the Mills ratio: rho times sigma.
    pub tau: f64,
    pub sigma: f64,
    /// The share of the Mills ratio's variance that the outcome's regressors explain.
    pub mills_r_squared: f64,
}

kernel! {
    /// On entry the columns hold the probit's index and the outcome; on exit the Mills ratio, the
    /// outcome and the weights of the selected rows. Returns the sum of the ratio's slopes.
    fn mills_ratios<R>(sides: &[f64], weights: &[f64], columns: [&mut [f64]; 3]) -> f64 {
        let [mills, _, chosen] = columns;
        let mut slopes = V::<R>::splat(0.0);
        for at in V::<R>::steps(sides.len()) {
            let weight = V::<R>::load(sides, at).gt(0.0).select(V::load(weights, at), 0.0);
            let hazard = normal::hazard(-V::<R>::load(mills, at));
            hazard.value.store(mills, at);
            weight.store(chosen, at);
            slopes = weight.mul_add(hazard.value * hazard.excess, slopes);
        }
        slopes.sum()
    }
}

impl TwoStep {
    pub fn rho(&self) -> f64 {
        self.tau / self.sigma
    }

    /// The second step, given the probit's slopes.
    pub fn fit(sample: &Sample, gamma: &Vector) -> Result<Self> {
        let (model, width) = (sample.model, sample.model.x.width());
        let mut scratch = Scratch::new(4);
        // The outcome enters as its residual from `guess`, so that a second pass refines the first.
        let mut pass = |guess: &Vector| {
            // Columns: x, the Mills ratio, the outcome.
            let (mut sums, mut slopes) = (Matrix::zeros(width + 2, width + 2), 0.0);
            let mut totals = Matrix::zeros(2, 1);
            for chunk in 0..sample.y.chunks() {
                let x = model.x.q.chunk(chunk);
                let [index, residuals] = scratch.split(x.rows);
                linear_index(model.probit.x.q.chunk(chunk), gamma.as_slice(), index);
                linear_index(x, guess.as_slice(), residuals);
                residuals
                    .iter_mut()
                    .zip(sample.y.part(chunk))
                    .for_each(|(r, y)| *r = y - *r);
                scratch.column_mut(3, x.rows).fill(1.0);
                let (sides, weights) = (
                    sample.selected.side.part(chunk),
                    model.probit.weights.part(chunk),
                );
                slopes += mills_ratios(sides, weights, scratch.split(x.rows));
                let (chosen, pair) = (scratch.column(2, x.rows), scratch.columns(0..2, x.rows));
                add_gram(chosen, x, &mut sums, 0);
                add_cross(chosen, pair, x, &mut sums, (width, 0));
                add_gram(chosen, pair, &mut sums, width);
                let ones = scratch.columns(3..4, x.rows);
                add_cross(chosen, ones, ones, &mut totals, (0, 0));
                add_cross(chosen, pair.part(0..1), ones, &mut totals, (1, 0));
            }
            (sums, slopes, totals[0], totals[1])
        };
        let mut beta = Vector::zeros(width);
        loop {
            let (sums, slopes, count, mills_sum) = pass(&beta);
            let regressors = sums.view((0, 0), (width + 1, width + 1)).into_owned();
            let factors = Ldl::new(&regressors, 1e-10);
            if !factors.is_full_rank() {
                return Err(Error::Unidentified(
                    "The Mills ratio is collinear with the outcome's regressors, so selection cannot be \
                     told from their effects. Add a regressor to the selection equation that is not in \
                     the outcome's, or one that takes more values."
                        .into(),
                ));
            }
            let mut solution = sums.view((width + 1, 0), (1, width + 1)).transpose();
            let squares = sums[(width + 1, width + 1)];
            let residual = squares - factors.solve_in_place(solution.as_mut_slice());
            let is_first = beta.amax() == 0.0;
            beta += solution.column(0).rows(0, width);
            // The subtraction above loses digits when the fit is close or the outcome far from
            // zero.
            if is_first && residual < 1e-4 * squares && beta.amax() > 0.0 {
                continue;
            }
            if likelihood::is_perfect_fit(&beta.push(0.5 * (residual / count).ln()), width) {
                return Err(likelihood::perfect_fit());
            }
            let tau = solution[width];
            let mut unit = Vector::zeros(width + 1);
            unit[width] = 1.0;
            let unexplained = 1.0 / factors.solve(&unit)[width];
            let centre = if model.x.spans_constant() {
                mills_sum * mills_sum / count
            } else {
                0.0
            };
            return Ok(Self {
                gamma: gamma.clone(),
                beta,
                tau,
                sigma: ((residual + tau * tau * slopes) / count).sqrt(),
                mills_r_squared: (1.0 - unexplained / (sums[(width, width)] - centre)).max(0.0),
            });
        }
    }

    /// In terms of the parameters of `Stacked`.
    pub fn report(&self, model: &Selection) -> Report {
        let (theta, z) = (self.stacked(), &model.probit.x);
        let (sigma, rho, last) = (self.sigma, self.rho(), theta.len() - 1);
        let of_rho = [
            (last - 1, 1.0 / sigma),
            (last, -0.5 * rho / (sigma * sigma)),
        ];
        Report::new(&theta)
            .slopes("outcome", &model.x, z.width())
            .slopes("selection", z, 0)
            .scalar("sigma", sigma, &[(last, 0.5 / sigma)])
            .scalar("rho", rho, &of_rho)
            .scalar("mills", self.tau, &[(last - 1, 1.0)])
    }

    /// The parameters in the order of `Stacked`.
    pub fn stacked(&self) -> Vector {
        let slopes = self.gamma.iter().chain(&self.beta).copied();
        Vector::from_vec(slopes.chain([self.tau, self.sigma * self.sigma]).collect())
    }
}

/// The conditions that the estimates solve, for gamma, beta, tau and sigma squared in turn. They
/// are not the scores of any likelihood: the "information" holds the lower triangle of minus their
/// Jacobian, and the log-likelihood is left at zero.
pub struct Stacked<'a>(pub Sample<'a>);

kernel! {
    /// On entry the scores' columns hold the probit's index and the outcome's mean.
    fn stacked_terms<R>(y: &[f64], sides: &[f64], tau: f64, variance: f64, terms: [&mut [f64]; TERMS]) {
        for at in V::<R>::steps(y.len()) {
            let side = V::<R>::load(sides, at);
            let cut = -side * V::load(terms[score(0)], at);
            let hazard = normal::hazard(cut);
            let (one, mills, slope) = (side.max(0.0), hazard.value, hazard.value * hazard.excess);
            let r = V::<R>::load(y, at) - V::load(terms[score(1)], at) - mills * tau;
            let third = central_moments(cut, hazard, Precision::Full)[3];
            let mut values = [V::splat(0.0); TERMS];
            values[score(1)] = r;
            values[curvature(1, 0)] = slope * -tau;
            values[curvature(1, 1)] = one;
            values[score(2)] = mills * r;
            values[curvature(2, 0)] = slope * (r - mills * tau);
            values[curvature(2, 1)] = mills;
            values[curvature(2, 2)] = mills * mills;
            values[score(3)] = r * r - variance + slope * (tau * tau);
            values[curvature(3, 0)] = (third * tau - r * slope * 2.0) * tau;
            values[curvature(3, 1)] = r * 2.0;
            values[curvature(3, 2)] = (r * mills - slope * tau) * 2.0;
            values[curvature(3, 3)] = one;
            for j in 0..TERMS {
                (values[j] * one).store(terms[j], at);
            }
            (side * mills).store(terms[score(0)], at);
            slope.store(terms[curvature(0, 0)], at);
        }
    }
}

impl Likelihood for Stacked<'_> {
    fn weights(&self) -> &Panel {
        self.0.weights()
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        vec![
            Some(&self.0.model.probit.x.q),
            Some(&self.0.model.x.q),
            None,
            None,
        ]
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let Sample { model, selected, y } = self.0;
        let (x, z) = (model.x.q.chunk(chunk), model.probit.x.q.chunk(chunk));
        linear_index(z, theta.as_slice(), terms.column_mut(score(0), x.rows));
        linear_index(
            x,
            &theta.as_slice()[z.count..],
            terms.column_mut(score(1), x.rows),
        );
        let (tau, variance) = (theta[theta.len() - 2], theta[theta.len() - 1]);
        stacked_terms(
            y.part(chunk),
            selected.side.part(chunk),
            tau,
            variance,
            terms.split(x.rows),
        );
    }
}

impl Stacked<'_> {
    /// Minus the Jacobian, from the mirrored triangle that `evaluate` returns.
    pub fn jacobian(&self, mut triangle: Matrix) -> Matrix {
        let (first, size) = (self.0.model.probit.x.width(), triangle.nrows());
        triangle
            .view_mut((0, first), (first, size - first))
            .fill(0.0);
        triangle.view_mut((0, size - 1), (size - 1, 1)).fill(0.0);
        triangle
    }
}
