//! Tests that compare two estimates of the slopes. The variance of their difference is the second
//! moment of the difference of their influence functions, so it cannot be negative (our
//! derivation).

use super::influence::model_covariance;
use super::{
    Details, Estimator, LeftCensored, RobustFit, cross_products, scale_rows, scls, weighted_gram,
};
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::{invert, transform};
use crate::inference::residuals::generalized;
use crate::inference::verdict::Statistic;
use crate::model::censored::Censored;
use crate::model::limits::Outcome;
use crate::numeric::newton::Objective;
use crate::numeric::normal::scalar::{density, tail};
use crate::{Error, Matrix, Result, Vector};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moments {
    /// Expectations under the Tobit model.
    Model,
    /// Averages over the sample.
    Sample,
}

/// A Tobit at its maximum, with unit weights.
pub struct Tobit<'a> {
    pub model: &'a Censored,
    pub outcome: &'a Outcome,
    pub theta: &'a Vector,
}

fn unidentified() -> Error {
    Error::NotApplicable(
        "Too few fitted values lie beyond the limit to identify the robust estimate, so nothing can be tested with it.".into(),
    )
}

/// The quadratic form in the eigenvectors of `spread` that are not negligible beside `reference`.
fn distance(difference: &Vector, spread: &Matrix, reference: Matrix) -> Option<Statistic> {
    let root = reference.cholesky()?.unpack();
    let whitening = root.solve_lower_triangular(&Matrix::identity(root.nrows(), root.nrows()))?;
    let whitened = Some(transform(&whitening, spread))
        .filter(|matrix| matrix.iter().all(|value| value.is_finite()))?;
    let eigen = whitened.try_symmetric_eigen(f64::EPSILON, 100_000)?;
    let along = eigen.eigenvectors.tr_mul(&(whitening * difference));
    let kept = || {
        along
            .iter()
            .zip(&eigen.eigenvalues)
            .filter(|(_, value)| **value > 1e-9)
    };
    Some(Statistic::chi_squared(
        kept().map(|(d, value)| d * d / value).sum(),
        kept().count(),
    ))
}

impl Tobit<'_> {
    pub fn hausman(
        &self,
        sample: &LeftCensored,
        other: &RobustFit,
        moments: Moments,
    ) -> Result<Statistic> {
        let width = sample.width();
        let influence = other.influence.as_ref().ok_or_else(unidentified)?;
        let inverse = invert(
            &self
                .model
                .given(self.outcome)
                .evaluate(self.theta)
                .information,
        )?;
        let spread = match (moments, &other.details) {
            (Moments::Sample, _) => cross_products(
                &(influence.columns(0, width) - self.scores(sample) * inverse.columns(0, width)),
            ),
            (
                Moments::Model,
                Details::Weighted {
                    excess_covariance, ..
                },
            ) => excess_covariance.clone(),
            (Moments::Model, Details::Searched { .. }) => {
                self.powell_excess(sample, other.estimator)?
            }
        };
        let difference = &other.slopes - self.theta.rows(0, width);
        Ok(distance(
            &difference,
            &spread,
            inverse.view((0, 0), (width, width)).into_owned(),
        )
        .unwrap_or(Statistic::FAILED))
    }

    /// Refits both estimators on each draw from the Tobit.
    pub fn hausman_draws(
        &self,
        estimator: Estimator,
        moments: Moments,
        bootstrap: &Bootstrap,
    ) -> Result<Vec<f64>> {
        bootstrap.run(
            (self.model, self.theta),
            1,
            || (),
            |(), draw, stream, row| {
                let tobit = Tobit {
                    model: self.model,
                    outcome: &draw.outcome,
                    theta: &draw.theta,
                };
                let statistic = LeftCensored::new(self.model, &draw.outcome).and_then(|sample| {
                    tobit.hausman(&sample, &estimator.fit(&sample, stream.seed())?, moments)
                });
                row[0] = statistic.map_or(f64::NAN, |statistic| statistic.value);
            },
        )
    }

    /// A row's scores for the slopes and log sigma.
    fn scores(&self, sample: &LeftCensored) -> Matrix {
        let (width, sides) = (sample.width(), self.outcome.side.unpadded());
        let sigma = self.theta[width].exp();
        let r = (Vector::from_column_slice(self.outcome.y.unpadded())
            - &sample.x * self.theta.rows(0, width))
            / sigma;
        let residuals = Vector::from_fn(r.len(), |i, _| generalized(r[i], sides[i]));
        let mut scores = scale_rows(&sample.x, &(&residuals / sigma)).insert_column(width, 0.0);
        scores.set_column(
            width,
            &Vector::from_fn(r.len(), |i, _| {
                residuals[i] * r[i] - f64::from(sides[i] == 0.0)
            }),
        );
        scores
    }

    /// The covariance of CLAD or SCLS less that of maximum likelihood, all at this Tobit.
    fn powell_excess(&self, sample: &LeftCensored, estimator: Estimator) -> Result<Matrix> {
        let (slopes, sigma) = (
            sample.own_slopes(self.theta),
            self.theta[sample.width()].exp(),
        );
        let index = sample.fitted(&slopes) / sigma;
        let over_active = |weight: fn(f64) -> f64| {
            weighted_gram(
                &sample.x,
                &index.map(|m| if m > 0.0 { weight(m) } else { 0.0 }),
            )
        };
        let covariance = if estimator == Estimator::Clad {
            invert(&over_active(|_| 1.0)).map_err(|_| unidentified())? * std::f64::consts::FRAC_PI_2
        } else {
            let bread =
                invert(&over_active(|m| 1.0 - 2.0 * tail(m))).map_err(|_| unidentified())?;
            transform(
                &bread,
                &over_active(|m| 1.0 - 2.0 * (tail(m) * (1.0 - m * m) + m * density(m))),
            )
        };
        Ok(covariance * (sigma * sigma) - model_covariance(sample, &slopes, sigma)?)
    }
}

/// Tests that the errors are symmetric, by their third moments at the SCLS fit or, with
/// `against_clad`, by the distance between CLAD and SCLS.
pub fn symmetry(
    sample: &LeftCensored,
    scls: &RobustFit,
    against_clad: bool,
    seed: u64,
) -> Result<Statistic> {
    if !against_clad {
        return scls::symmetry(sample, scls).ok_or_else(unidentified);
    }
    let clad = Estimator::Clad.fit(sample, seed)?;
    let (first, second) = clad
        .influence
        .as_ref()
        .zip(scls.influence.as_ref())
        .ok_or_else(unidentified)?;
    distance(
        &(&clad.slopes - &scls.slopes),
        &cross_products(&(first - second)),
        cross_products(second),
    )
    .ok_or_else(unidentified)
}
