//! Estimates in the user's units: slopes, selection slopes, scale slopes, sigma, rho, mills.

use super::covariance::{Covariance, Kind, transform};
use super::selection_moments;
use crate::model::censored::{Censored, Scale};
use crate::model::limits::Outcome;
use crate::model::selection::{MaximumLikelihood, Sample};
use crate::model::truncated::{Truncated, TwoPart};
use crate::model::two_step::{Stacked, TwoStep};
use crate::numeric::basis::Basis;
use crate::numeric::newton::{Objective, Optimum};
use crate::{Error, Matrix, Result, Vector};

pub struct Estimates {
    pub params: Vector,
    pub cov: Matrix,
}

/// Reported parameters with their derivatives in the working ones, gathered in order.
struct Report<'a> {
    theta: &'a Vector,
    params: Vec<f64>,
    jacobian: Matrix,
}

impl<'a> Report<'a> {
    fn new(theta: &'a Vector) -> Self {
        Self {
            theta,
            params: Vec::new(),
            jacobian: Matrix::zeros(theta.len() + 1, theta.len()),
        }
    }

    /// Adds `map` times the working parameters from `first` on.
    fn linear(mut self, map: &Matrix, first: usize) -> Self {
        self.jacobian
            .view_mut((self.params.len(), first), map.shape())
            .copy_from(map);
        self.params
            .extend(&(map * self.theta.rows(first, map.ncols())));
        self
    }

    fn slopes(self, basis: &Basis, first: usize) -> Self {
        self.linear(&basis.to_original(), first)
    }

    fn scalar(mut self, value: f64, derivatives: &[(usize, f64)]) -> Self {
        for &(position, derivative) in derivatives {
            self.jacobian[(self.params.len(), position)] = derivative;
        }
        self.params.push(value);
        self
    }

    fn sigma(self, position: usize) -> Self {
        let sigma = self.theta[position].exp();
        self.scalar(sigma, &[(position, sigma)])
    }

    fn finish(self, covariance: &Matrix) -> Estimates {
        let jacobian = self.jacobian.rows(0, self.params.len()).into_owned();
        Estimates {
            params: Vector::from_vec(self.params),
            cov: transform(&jacobian, covariance),
        }
    }
}

pub fn censored(
    model: &Censored,
    outcome: &Outcome,
    fit: &Optimum,
    how: &Covariance,
) -> Result<Estimates> {
    let covariance = how.of_maximum(&model.given(outcome), &fit.theta, &fit.at.information)?;
    let (report, width) = (Report::new(&fit.theta).slopes(&model.x, 0), model.x.width());
    let report = match &model.scale {
        Scale::Unit => report,
        Scale::Constant => report.sigma(width),
        Scale::Varying(v) if !model.binary => report.slopes(v, width),
        Scale::Varying(v) => {
            // The fit centred log sigma. Without that constant, every slope is in another unit.
            let (map, count) = (v.to_original(), v.q.width());
            let constant = map.view((0, 1), (1, count));
            let unit = (-(constant * fit.theta.rows(width, count))[0]).exp();
            let mut report = report.linear(&map.view((1, 1), (count, count)).into_owned(), width);
            for j in 0..width {
                report.params[j] *= unit;
                report.jacobian.row_mut(j).scale_mut(unit);
                report
                    .jacobian
                    .view_mut((j, width), (1, count))
                    .copy_from(&(constant * -report.params[j]));
            }
            report
        }
    };
    Ok(report.finish(&covariance))
}

pub fn truncated(model: &Truncated, fit: &Optimum, how: &Covariance) -> Result<Estimates> {
    let covariance = how.of_maximum(model, &fit.theta, &fit.at.information)?;
    Ok(Report::new(&fit.theta)
        .slopes(&model.x, 0)
        .sigma(model.x.width())
        .finish(&covariance))
}

pub fn two_part(model: &TwoPart, fit: &Optimum, how: &Covariance) -> Result<Estimates> {
    let covariance = how.of_maximum(model, &fit.theta, &fit.at.information)?;
    let (x, z) = (&model.amount.x, &model.participation.x);
    Ok(Report::new(&fit.theta)
        .slopes(x, 0)
        .slopes(z, x.width() + 1)
        .sigma(x.width())
        .finish(&covariance))
}

/// At the boundary the covariance is NaN: the usual theory does not hold there.
pub fn heckman_ml(sample: &Sample, fit: &MaximumLikelihood, how: &Covariance) -> Result<Estimates> {
    let Optimum { theta, at, .. } = &fit.optimum;
    let (x, z, last) = (&sample.model.x, &sample.model.probit.x, theta.len() - 1);
    let (covariance, rho) = if fit.at_boundary {
        (
            Matrix::from_element(last + 1, last + 1, f64::NAN),
            theta[last].signum(),
        )
    } else {
        (
            how.of_maximum(sample, theta, &at.information)?,
            theta[last].tanh(),
        )
    };
    let (sigma, by_angle) = (theta[x.width()].exp(), 1.0 - rho * rho);
    Ok(Report::new(theta)
        .slopes(x, 0)
        .slopes(z, x.width() + 1)
        .sigma(x.width())
        .scalar(rho, &[(last, by_angle)])
        .scalar(
            rho * sigma,
            &[(x.width(), rho * sigma), (last, sigma * by_angle)],
        )
        .finish(&covariance))
}

pub fn two_step(
    sample: &Sample,
    fit: &TwoStep,
    probit: &Optimum,
    how: &Covariance,
) -> Result<Estimates> {
    let theta = fit.stacked();
    let covariance = match how.kind {
        Kind::Information => selection_moments::covariance(sample, fit, &probit.at.information)?,
        Kind::OuterProduct => {
            return Err(Error::NotApplicable(
                "cov_type=\"opg\" needs a likelihood, which the two-step estimator lacks. Use \
                 method=\"ml\", or cov_type=\"robust\"."
                    .into(),
            ));
        }
        _ => {
            let stacked = Stacked(*sample);
            let jacobian = stacked.jacobian(stacked.evaluate(&theta).information);
            how.sandwich(
                &stacked,
                &theta,
                &selection_moments::invert_jacobian(jacobian)?,
            )
        }
    };
    let (x, z, last) = (&sample.model.x, &sample.model.probit.x, theta.len() - 1);
    let (sigma, rho) = (fit.sigma, fit.rho());
    Ok(Report::new(&theta)
        .slopes(x, z.width())
        .slopes(z, 0)
        .scalar(sigma, &[(last, 0.5 / sigma)])
        .scalar(
            rho,
            &[
                (last - 1, 1.0 / sigma),
                (last, -0.5 * rho / (sigma * sigma)),
            ],
        )
        .scalar(fit.tau, &[(last - 1, 1.0)])
        .finish(&covariance))
}
