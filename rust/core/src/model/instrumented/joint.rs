//! The joint likelihood of both stages.
//!
//! It is a function of raw parameters that come in blocks, the outcome's first: coefficients on the
//! whole basis, and a log sigma. The working parameters restrict those.

use super::Instrumented;
use crate::model::likelihood::{Likelihood, score};
use crate::numeric::newton::{Evaluation, Objective};
use crate::numeric::normal::LN_ROOT_TWO_PI;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::{linear_index, multiply};
use crate::{Matrix, Vector};

impl Instrumented {
    /// Where a block of raw parameters begins: 0 is the outcome's, and j + 1 that of equation j.
    pub fn block(&self, number: usize) -> usize {
        number * (self.basis.width() + 1)
    }

    /// The first-stage errors on the basis, each less what the earlier ones explain of it.
    pub(super) fn errors(&self, theta: &Vector) -> Matrix {
        let mut errors = Matrix::zeros(self.basis.width(), self.endogenous);
        for (j, mut error) in errors.column_iter_mut().enumerate() {
            let earlier = self.first_width() + j;
            let fitted = theta.rows(self.equation(j), earlier);
            error.rows_mut(0, earlier).copy_from(&-fitted);
            error[earlier] = 1.0;
        }
        errors
    }

    /// Their log standard deviations.
    pub(super) fn log_spreads(&self, theta: &Vector) -> Vector {
        Vector::from_fn(self.endogenous, |j, _| theta[self.equation(j + 1) - 1])
    }

    /// The parameters of the plain model on `basis` that the outcome follows, given the errors.
    pub fn conditional(&self, theta: &Vector) -> Vector {
        let slopes = self.slopes();
        let index = self.rotation.columns(0, slopes) * theta.rows(0, slopes)
            + self.errors(theta) * theta.rows(slopes, self.endogenous);
        if self.is_binary() {
            index
        } else {
            index.push(theta[self.control.width()])
        }
    }

    /// The derivatives of the raw parameters in the working ones.
    pub fn raw_jacobian(&self, theta: &Vector) -> Matrix {
        let (width, slopes, count) = (self.basis.width(), self.slopes(), self.endogenous);
        let mut jacobian = Matrix::zeros(self.block(count + 1), theta.len());
        let mut index = jacobian.rows_mut(0, width);
        let (structural, errors) = (self.rotation.columns(0, slopes), self.errors(theta));
        index.columns_mut(0, slopes).copy_from(&structural);
        index.columns_mut(slopes, count).copy_from(&errors);
        if !self.is_binary() {
            jacobian[(width, self.control.width())] = 1.0;
        }
        for j in 0..count {
            for k in 0..self.first_width() + j {
                jacobian[(k, self.equation(j) + k)] = -theta[slopes + j];
                jacobian[(self.block(j + 1) + k, self.equation(j) + k)] = 1.0;
            }
            jacobian[(self.block(j + 2) - 1, self.equation(j + 1) - 1)] = 1.0;
        }
        jacobian
    }

    /// The outcome's likelihood given the first-stage errors.
    pub fn outcome_part(&self, theta: &Vector) -> Evaluation {
        let mut raw = self.on(&self.basis).evaluate(&self.conditional(theta));
        let (width, size) = (self.basis.width(), raw.gradient.len());
        if !self.is_binary() {
            // From Olsen's parameters to log sigma: the gradient is not zero under a restriction.
            for (j, slope) in raw.gradient.iter().enumerate() {
                raw.information[(width, j)] += slope;
            }
            raw.information.fill_upper_triangle_with_lower_triangle();
        }
        let jacobian = self.raw_jacobian(theta).rows(0, size).into_owned();
        let mut information = jacobian.transpose() * raw.information * &jacobian;
        for j in 0..self.endogenous {
            for k in 0..self.first_width() + j {
                information[(self.equation(j) + k, self.slopes() + j)] += raw.gradient[k];
            }
        }
        information.fill_upper_triangle_with_lower_triangle();
        Evaluation {
            value: raw.value,
            gradient: jacobian.tr_mul(&raw.gradient),
            information,
        }
    }

    pub fn first_stage_part(&self, theta: &Vector) -> Evaluation {
        let mut sum = Evaluation {
            value: 0.0,
            gradient: Vector::zeros(theta.len()),
            information: Matrix::zeros(theta.len(), theta.len()),
        };
        for j in 0..self.endogenous {
            let (first, last) = (self.equation(j), self.equation(j + 1) - 1);
            let precision = self.total * (-2.0 * theta[last]).exp();
            let squares = precision * (1.0 + theta.rows(first, last - first).norm_squared());
            let unit = self.basis.r[(last - first, last - first)];
            sum.value -= self.total * (theta[last] + unit.ln() + LN_ROOT_TWO_PI) + 0.5 * squares;
            sum.gradient[last] = squares - self.total;
            sum.information[(last, last)] = 2.0 * squares;
            for k in first..last {
                sum.gradient[k] = -precision * theta[k];
                sum.information[(k, k)] = precision;
                sum.information[(last, k)] = -2.0 * precision * theta[k];
            }
        }
        sum.information.fill_upper_triangle_with_lower_triangle();
        sum
    }

    pub fn scores(&self, theta: &Vector) -> Scores<'_> {
        Scores {
            model: self,
            errors: self.errors(theta),
            log_spreads: self.log_spreads(theta),
        }
    }
}

impl Objective for Instrumented {
    fn evaluate(&self, theta: &Vector) -> Evaluation {
        let (outcome, first) = (self.outcome_part(theta), self.first_stage_part(theta));
        Evaluation {
            value: outcome.value + first.value,
            gradient: outcome.gradient + first.gradient,
            information: outcome.information + first.information,
        }
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        theta + step
    }
}

/// The rows' scores in the raw parameters, which is all that a covariance reads. The first stage
/// is fixed, and `theta` is that of the plain model on `basis`.
pub struct Scores<'a> {
    model: &'a Instrumented,
    errors: Matrix,
    log_spreads: Vector,
}

impl Likelihood for Scores<'_> {
    fn weights(&self) -> &Panel {
        &self.model.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        [Some(&self.model.basis.q), None].repeat(self.model.endogenous + 1)
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let basis = &self.model.basis;
        self.model.on(basis).row_terms(theta, chunk, terms);
        let q = basis.q.chunk(chunk);
        let mut error = vec![0.0; q.rows];
        for (j, log_spread) in self.log_spreads.iter().enumerate() {
            let precision = (-2.0 * log_spread).exp();
            linear_index(q, self.errors.column(j).as_slice(), &mut error);
            let by_spread = terms.column_mut(score(2 * j + 3), q.rows);
            multiply(&error, &error, by_spread);
            by_spread.iter_mut().for_each(|s| *s = *s * precision - 1.0);
            let by_mean = terms.column_mut(score(2 * j + 2), q.rows);
            for (score, error) in by_mean.iter_mut().zip(&error) {
                *score = error * precision;
            }
        }
    }
}
