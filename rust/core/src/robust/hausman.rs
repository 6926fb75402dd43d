//! Tests that compare two estimates of the slopes. The variance of their difference is the second
//! moment of the difference of their influence functions, so it cannot be negative (our
//! derivation).

use super::clad::normal_height;
use super::influence::{self, model_covariance};
use super::pooling::{between, pooled};
use super::{
    Details, Estimator, LeftCensored, RobustFit, cross_products, scale_rows, scls, weighted_gram,
};
use crate::inference::bootstrap::Bootstrap;
use crate::inference::clustered::expected_form;
use crate::inference::covariance::{invert, transform};
use crate::inference::moments::dependence;
use crate::inference::residuals::generalized;
use crate::inference::verdict::Statistic;
use crate::model::censored::Censored;
use crate::model::limits::Outcome;
use crate::model::sampler::Sampler;
use crate::model::survey::Survey;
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

/// A Tobit at its maximum.
pub struct Tobit<'a> {
    pub model: &'a Censored,
    pub outcome: &'a Outcome,
    pub theta: &'a Vector,
    pub survey: &'a Survey,
}

fn unidentified() -> Error {
    Error::NotApplicable(
        "Too few fitted values lie beyond the limit to identify the robust estimate, so nothing can be tested with it.".into(),
    )
}

/// Refuses a variance that is taken from the sums of too few clusters.
fn check_clusters(survey: &Survey, df: usize, remedy: &str) -> Result<()> {
    match survey.clusters.as_ref().map(|clusters| clusters.count()) {
        Some(count) if count <= df => Err(Error::NotApplicable(format!(
            "This test needs more clusters than its {df} degrees of freedom, and there are {count}. {remedy}"
        ))),
        _ => Ok(()),
    }
}

/// The quadratic form in the eigenvectors of `spread` that are not negligible beside `reference`.
/// `between` is what pairs of rows in a cluster add to `spread`.
fn distance(
    difference: &Vector,
    (spread, between): (&Matrix, Option<Matrix>),
    reference: Matrix,
) -> Option<Statistic> {
    let root = reference.cholesky()?.unpack();
    let whitening = root.solve_lower_triangular(&Matrix::identity(root.nrows(), root.nrows()))?;
    let whitened = Some(transform(&whitening, spread))
        .filter(|matrix| matrix.iter().all(|value| value.is_finite()))?;
    let eigen = whitened.try_symmetric_eigen(f64::EPSILON, 100_000)?;
    let kept: Vec<usize> = (0..difference.len())
        .filter(|&j| eigen.eigenvalues[j] > 1e-9)
        .collect();
    let axes = eigen.eigenvectors.select_columns(&kept).transpose() * whitening;
    let (along, variances) = (&axes * difference, eigen.eigenvalues.select_rows(&kept));
    Some(match between {
        Some(between) => expected_form(
            &along,
            &Matrix::from_diagonal(&variances),
            &transform(&axes, &between),
        ),
        None => Statistic::chi_squared(along.component_div(&variances).dot(&along), kept.len()),
    })
}

/// How many standard deviations above the Tobit's mean an estimator's index lies.
fn height(estimator: Estimator) -> f64 {
    match estimator {
        Estimator::Clad(quantile) => normal_height(quantile),
        _ => 0.0,
    }
}

impl Tobit<'_> {
    pub fn hausman(
        &self,
        sample: &LeftCensored,
        other: &RobustFit,
        moments: Moments,
    ) -> Result<Statistic> {
        let (width, clusters) = (sample.width(), self.survey.clusters.as_ref());
        if height(other.estimator) != 0.0 && !sample.has_constant {
            return Err(Error::NotApplicable(
                "Without an intercept, a Tobit's quantiles other than the median are not linear in the regressors. Add the intercept, or compare at quantile=0.5.".into(),
            ));
        }
        let inverse = invert(
            &self
                .model
                .given(self.outcome)
                .evaluate(self.theta)
                .information,
        )?;
        // What the Tobit makes of the other's slopes, and its derivatives.
        let lift = &sample.constant * (height(other.estimator) * self.theta[width].exp());
        let mut map = Matrix::identity(width, width + 1);
        map.set_column(width, &lift);
        let difference = &other.slopes - self.theta.rows(0, width) - lift;
        let influence = || other.influence.as_ref().ok_or_else(unidentified);
        let by_row = || -> Result<Matrix> {
            Ok(influence()?.columns(0, width) - self.scores(sample) * (&inverse * map.transpose()))
        };
        let spread = match (moments, &other.details) {
            (Moments::Sample, _) => {
                check_clusters(self.survey, width, "Use method=\"model\", or fewer terms.")?;
                cross_products(&pooled(sample, &by_row()?, clusters))
            }
            (
                Moments::Model,
                Details::Weighted {
                    excess_covariance, ..
                },
            ) => excess_covariance.clone(),
            (Moments::Model, Details::Searched { .. }) => {
                influence()?;
                self.powell_excess(sample, other.estimator)?
            }
        };
        let pairs = match clusters.filter(|_| moments == Moments::Model) {
            Some(clusters) => Some(between(sample, &by_row()?, clusters)),
            None => None,
        };
        let reference = transform(&map, &inverse);
        Ok(distance(&difference, (&spread, pairs), reference).unwrap_or(Statistic::FAILED))
    }

    /// Refits both estimators on each draw from the Tobit.
    pub fn hausman_draws(
        &self,
        estimator: Estimator,
        moments: Moments,
        bootstrap: &Bootstrap,
    ) -> Result<Vec<f64>> {
        let by_row = moments == Moments::Sample || self.survey.clusters.is_some();
        let statistic = |tobit: Tobit, seed| {
            let sample =
                LeftCensored::new(tobit.model, tobit.outcome, self.survey.sampling_weights)?;
            let other = match estimator {
                Estimator::BoundedInfluence(norm, rule) => {
                    influence::fit(&sample, norm, rule, by_row)?
                }
                _ => estimator.fit(&sample, seed)?,
            };
            tobit.hausman(&sample, &other, moments)
        };
        if bootstrap.reps == 0 {
            return Ok(Vec::new());
        }
        let dependence = dependence(self.model, self.outcome, self.theta, self.survey)?;
        let mut sampler = Sampler::new(self.model, self.theta).within(dependence);
        if self.survey.informative {
            sampler = sampler.oversampled(self.outcome);
        }
        bootstrap.run_with(
            &sampler,
            1,
            || (),
            |(), draw, stream, row| {
                let reweighted = draw.weights.clone().map(|weights| Censored {
                    weights,
                    ..self.model.clone()
                });
                let tobit = Tobit {
                    model: reweighted.as_ref().unwrap_or(self.model),
                    outcome: &draw.outcome,
                    theta: &draw.theta,
                    ..*self
                };
                row[0] =
                    statistic(tobit, stream.seed()).map_or(f64::NAN, |statistic| statistic.value);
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

    /// The variance of the distance of CLAD or SCLS from maximum likelihood, under this Tobit.
    fn powell_excess(&self, sample: &LeftCensored, estimator: Estimator) -> Result<Matrix> {
        let (slopes, sigma) = (
            sample.own_slopes(self.theta),
            self.theta[sample.width()].exp(),
        );
        let z = height(estimator) * sample.sign;
        let index = (sample.fitted(&slopes) / sigma).add_scalar(z);
        // A row's expected slope and variance of its estimating function, in units of sigma.
        let terms = index.map(|m| match estimator {
            _ if m <= 0.0 => (0.0, 0.0),
            Estimator::Clad(quantile) => (density(z), quantile * (1.0 - quantile)),
            _ => (
                1.0 - 2.0 * tail(m),
                1.0 - 2.0 * (tail(m) * (1.0 - m * m) + m * density(m)),
            ),
        });
        let (slope, variance) = (terms.map(|pair| pair.0), terms.map(|pair| pair.1));
        let bread = invert(&sample.gram(&slope)).map_err(|_| unidentified())?;
        let weights = sample.variance_weights();
        let filling = |factors: &Vector| weighted_gram(&sample.x, &factors.component_mul(&weights));
        let mut map = Matrix::identity(sample.width(), sample.width() + 1);
        map.set_column(sample.width(), &(&sample.constant * z));
        let [inverse, tobit] =
            model_covariance(sample, &slopes, sigma)?.map(|matrix| transform(&map, &matrix));
        let cross = &bread * filling(&slope) * inverse;
        Ok(
            transform(&bread, &filling(&variance)) * (sigma * sigma) + tobit
                - cross.transpose()
                - cross,
        )
    }
}

/// Tests that the errors are symmetric, by their third moments at the SCLS fit or, with
/// `against_clad`, by the distance between CLAD and SCLS.
pub fn symmetry(
    sample: &LeftCensored,
    scls: &RobustFit,
    survey: &Survey,
    against_clad: bool,
    seed: u64,
) -> Result<Statistic> {
    check_clusters(survey, sample.width(), "Use fewer terms.")?;
    let clusters = survey.clusters.as_ref();
    if !against_clad {
        return scls::symmetry(sample, scls, clusters).ok_or_else(unidentified);
    }
    let clad = Estimator::Clad(0.5).fit(sample, seed)?;
    let (first, second) = clad
        .influence
        .as_ref()
        .zip(scls.influence.as_ref())
        .ok_or_else(unidentified)?;
    distance(
        &(&clad.slopes - &scls.slopes),
        (
            &cross_products(&pooled(sample, &(first - second), clusters)),
            None,
        ),
        cross_products(&pooled(sample, second, None)),
    )
    .ok_or_else(unidentified)
}
