//! The outcome's model with the instruments among its regressors, beside the first stage.
//!
//! Under the structural model the instruments' coefficients there are `gap + strength * loadings`
//! away from zero only by noise, however weak they are. The loadings are the first-stage errors'
//! coefficients, and fix the structural ones.

use super::super::covariance::{Covariance, invert, transform};
use super::super::verdict::Statistic;
use super::{is_sandwich, least_squares_factor, too_few_clusters};
use crate::model::instrumented::Instrumented;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::{Error, Matrix, Result, Vector};

pub struct ReducedForm {
    pub(super) gap: Vector,
    pub(super) strength: Matrix,
    /// The loadings at which the endogenous regressors have no effect.
    pub(super) no_effect: Vector,
    /// Of each block of raw parameters, without the exogenous regressors' coefficients.
    covariance: Matrix,
}

impl ReducedForm {
    /// `second` is the second stage's estimate.
    pub fn new(model: &Instrumented, second: &Vector, how: &Covariance) -> Result<Self> {
        let (size, count, skipped) = (model.instruments, model.endogenous, model.exogenous);
        let free = model.on(&model.basis).fit(Some(model.widened(second)));
        let free = free.map_err(|error| match error {
            Error::Interrupted => error,
            _ => Error::NotApplicable(
                "This needs the outcome's model with the instruments among its regressors, which \
                 has no maximum: the rows are too few, or an instrument predicts some outcomes \
                 perfectly. Drop that instrument, or merge its rare categories."
                    .into(),
            ),
        })?;
        let raw = model.block(count + 1);
        let (mut inverse, own) = (Matrix::zeros(raw, raw), invert(&free.at.information)?);
        inverse.view_mut((0, 0), own.shape()).copy_from(&own);
        let mut map = Matrix::identity(raw, raw);
        for j in 0..count {
            let (first, last) = (model.block(j + 1), model.block(j + 2) - 1);
            for k in first..first + model.first_width() + j {
                inverse[(k, k)] = 1.0 / model.total;
                map[(k, k)] = least_squares_factor(model, how).sqrt();
            }
            inverse[(last, last)] = 0.5 / model.total;
        }
        let wanted: Vec<usize> = (0..raw).filter(|k| k % model.block(1) >= skipped).collect();
        let map = map.select_rows(&wanted);
        let covariance = if is_sandwich(how) {
            let scores = model.scores(&model.two_step(second));
            how.sandwich(&scores, &free.theta, &(map * inverse))
        } else {
            transform(&map, &inverse)
        };
        let (no_effect, strength) = (free.theta.rows(skipped + size, count), model.strength());
        let form = Self {
            gap: free.theta.rows(skipped, size) - &strength * no_effect,
            no_effect: no_effect.into_owned(),
            strength,
            covariance,
        };
        let is_regular = form.factors(&form.no_effect).is_full_rank();
        is_regular.then_some(form).ok_or_else(too_few_clusters)
    }

    /// The covariance of the miss at these loadings and, last, of half the variance that they
    /// imply for the structural error.
    pub(super) fn variance(&self, loadings: &Vector) -> Matrix {
        let (size, count) = self.strength.shape();
        let block = size + count + 1;
        let factors = Vector::from_fn(self.covariance.nrows(), |k, _| {
            match (k / block, k % block + 1 == block) {
                (0, is_spread) => f64::from(!is_spread),
                (j, is_spread) => loadings[j - 1].powi(1 + i32::from(is_spread)),
            }
        });
        let targets: Vec<(usize, f64)> = (0..factors.len())
            .map(|k| match k % block {
                own if own < size => (own, factors[k]),
                own => (size, factors[k] * loadings.get(own - size).unwrap_or(&1.0)),
            })
            .collect();
        let mut variance = Matrix::zeros(size + 1, size + 1);
        for (column, &(to, outer)) in self.covariance.column_iter().zip(&targets) {
            for (entry, &(row, inner)) in column.iter().zip(&targets) {
                variance[(row, to)] += entry * inner * outer;
            }
        }
        variance
    }

    pub(super) fn miss(&self, loadings: &Vector) -> Vector {
        &self.gap + &self.strength * loadings
    }

    fn factors(&self, loadings: &Vector) -> Ldl {
        let size = self.gap.len();
        Ldl::new(&self.variance(loadings).resize(size, size, 0.0), DEPENDENT)
    }

    pub(super) fn distance(&self, loadings: &Vector) -> f64 {
        let mut miss = self.miss(loadings);
        self.factors(loadings)
            .quadratic_from(0, miss.as_mut_slice())
    }

    /// Of the null that no endogenous regressor has an effect (Finlay and Magnusson 2009).
    pub fn anderson_rubin(&self) -> Statistic {
        Statistic::chi_squared(self.distance(&self.no_effect), self.gap.len())
    }

    /// Newey's (1987) minimum chi-squared, weighted at the second stage's structural slopes, as a
    /// test of the extra instruments (Lee 1992).
    pub fn overidentification(&self, model: &Instrumented, second: &Vector) -> Result<Statistic> {
        let (size, count) = self.strength.shape();
        let total = model.widened(second);
        let slopes = total.rows(model.first_width(), count)
            - model.two_step(second).rows(model.slopes(), count);
        let factors = self.factors(&(&self.no_effect - slopes));
        let weighted = factors.solve_matrix(self.strength.clone());
        let best = invert(&weighted.tr_mul(&self.strength))? * weighted.tr_mul(&self.gap);
        let least = factors.quadratic_from(0, self.miss(&-best).as_mut_slice());
        Ok(Statistic::chi_squared(least, size - count))
    }
}
