//! The maximum, and as many points as it takes.

use super::Grouped;
use crate::numeric::hermite::Hermite;
use crate::numeric::ldl::Ldl;
use crate::numeric::newton::{EXACT, Evaluation, Optimum, direction};
use crate::numeric::parallel;
use crate::{Error, Result, Vector};

const FEWEST_POINTS: usize = 16;
const MOST_POINTS: usize = 16_384;
/// A climb that fails with this many points does not fail for want of them.
const ENOUGH_TO_CLIMB: usize = 512;
/// Past this ratio of sigma_u to sigma, a probit's or a Tobit's is on its way to infinity.
const RUNAWAY: (f64, f64) = (100.0, 1e6);
const STILL: f64 = 1e-6;

pub struct Settled {
    pub fit: Optimum,
    pub rule: Hermite,
    /// How far the estimates and their errors move, in standard errors, between this rule and one
    /// of half the points, or of twice as many where the points were given.
    pub shift: f64,
}

impl Grouped {
    /// With `points` the rule is fixed, and its accuracy only measured.
    pub fn fit(&self, points: Option<usize>) -> Result<Settled> {
        let mut rule = Hermite::new(points.unwrap_or(FEWEST_POINTS));
        let start = self.like_pooled(1.0);
        let mut fit = self.climb(&rule, start.clone(), self.evaluate(&start, &rule))?;
        let shift = loop {
            if !fit.converged && (points.is_some() || rule.points >= ENOUGH_TO_CLIMB) {
                return Err(self.failure(points));
            }
            let finer = Hermite::new((2 * rule.points).max(FEWEST_POINTS));
            let from = if fit.converged { &fit.theta } else { &start };
            let at = self.evaluate(from, &finer);
            let shift = shift_between(&fit, &at);
            if points.is_some() {
                break shift;
            }
            (fit, rule) = (self.climb(&finer, from.clone(), at)?, finer);
            if fit.converged && (shift < STILL || rule.points >= MOST_POINTS) {
                break shift;
            }
        };
        let omega = fit.theta[self.omega()].abs();
        if omega < 1e-5 || fit.at.value < self.pooled.at.value - 1e-9 * fit.at.value.abs() {
            fit.theta = self.like_pooled(0.0);
            fit.at = self.evaluate(&fit.theta, &rule);
            fit.at.value = self.pooled.at.value;
        }
        parallel::checkpoint().map(|()| Settled { fit, rule, shift })
    }

    /// Newton's method. The nodes follow the parameters, so under a coarse rule the gradient is
    /// not quite that of the value: a step also counts if the next is the shortest yet.
    fn climb(&self, rule: &Hermite, mut theta: Vector, mut at: Evaluation) -> Result<Optimum> {
        let limit = if self.rows.binary {
            RUNAWAY.0
        } else {
            RUNAWAY.1
        };
        let newton = |at: &Evaluation| {
            let (step, concave) = direction(at, at.gradient.len())?;
            Some((step.dot(&at.gradient), step, concave)).filter(|_| at.value.is_finite())
        };
        let (mut decrement, mut shortest, mut converged) = (f64::INFINITY, f64::INFINITY, false);
        for _ in 0..80 {
            parallel::checkpoint()?;
            let within = |_: &_| theta[self.omega()].abs() < limit;
            let Some((squared, step, concave)) = newton(&at).filter(within) else {
                break;
            };
            let in_the_noise = squared < 1e-10 && squared > 0.8 * decrement;
            decrement = squared;
            if concave && (decrement < EXACT || in_the_noise) {
                (theta, converged) = (theta + step, true);
                break;
            }
            shortest = if concave {
                shortest.min(decrement)
            } else {
                shortest
            };
            // Where zero is a minimum in omega, the gradient beside it is too small to lead away.
            if !concave && theta[self.omega()].abs() < 1e-3 {
                theta[self.omega()] = 0.05;
                at = self.evaluate(&theta, rule);
                continue;
            }
            // A ridge that barely makes the function concave gives a step of any length.
            let longest = ((1.0 + theta.amax()) / step.amax()).min(1.0);
            let better = (0..12)
                .map(|k| longest * 0.5f64.powi(k))
                .find_map(|length| {
                    let trial = &theta + &step * length;
                    let there = self.evaluate(&trial, rule);
                    let gain = there.value - at.value;
                    let is_shorter = |(next, _, concave): (f64, Vector, bool)| {
                        concave && next < (1.0 - 0.25 * length) * shortest
                    };
                    let counts = gain > 1e-4 * length * decrement
                        || decrement < 1e-10
                        || gain > -1.0 - decrement && newton(&there).is_some_and(is_shorter);
                    counts.then_some((trial, there))
                });
            let Some(better) = better else { break };
            (theta, at) = better;
        }
        parallel::checkpoint().map(|()| Optimum {
            theta,
            at,
            decrement,
            converged,
        })
    }

    fn failure(&self, points: Option<usize>) -> Error {
        Error::NotConverged(match points {
            Some(points) => format!(
                "The maximum was not reached with {points} quadrature points. Leave out `points`, \
                 and as many are used as the data need."
            ),
            None => "The likelihood has no finite maximum: the groups' intercepts and the \
                     regressors fit the outcome exactly, so sigma_u grows without end beside \
                     sigma. Check that the outcome varies within groups, or fit the pooled model \
                     with `cluster`."
                .into(),
        })
    }
}

/// The larger of the step that another evaluation asks for and its change to the variances.
fn shift_between(fit: &Optimum, other: &Evaluation) -> f64 {
    let factors = [&fit.at, other].map(|at| Ldl::definite(&at.information));
    let ([Some(own), Some(factors)], true) = (factors, fit.converged) else {
        return f64::INFINITY;
    };
    let variances = factors.inverse().diagonal();
    let ratios = variances.component_div(&own.inverse().diagonal());
    let step = factors.solve(&other.gradient).dot(&other.gradient).sqrt();
    step.max(0.5 * ratios.add_scalar(-1.0).amax())
}
