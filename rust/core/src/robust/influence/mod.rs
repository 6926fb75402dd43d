//! The bounded-influence estimators of Peracchi (1990).
//!
//! In Olsen's parameters (b / sigma, 1 / sigma), a row with score s gets the weight w = min(1, c /
//! |A (s - b)|), and the estimates make w (s - a) sum to zero. The correction a makes that
//! consistent at the Tobit model.

mod anderson;
mod integrals;
mod rows;
mod sandwich;
mod solve;

use super::{Details, Estimator, LeftCensored, RobustFit};
use crate::inference::covariance::{invert, transform};
use crate::{Error, Matrix, Result, Vector};
use rows::Scores;
use solve::{Problem, Solution};

/// The matrix A.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Norm {
    /// The identity in the user's units, with b zero.
    Bi0,
    /// The identity in the user's units, with b = a as in all that follow.
    Bi1,
    /// The inverse root of the information.
    Bi2,
    /// The inverse of P = E[w (s - a) s'], in the user's units.
    HampelKrasker,
    /// The inverse root of Q = E[w^2 (s - a)(s - a)'].
    KraskerWelsch,
}

/// What sets the bound c.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// The mean weight that the model expects.
    ModelWeight(f64),
    /// The mean weight in the sample.
    SampleWeight(f64),
    /// The efficiency at the model.
    Efficiency(f64),
    Bound(f64),
}

/// The derivatives of (b, sigma) in Olsen's parameters.
fn to_natural(theta: &Vector) -> Matrix {
    let (last, gamma) = (theta.len() - 1, theta[theta.len() - 1]);
    let mut map = Matrix::identity(last + 1, last + 1) / gamma;
    map.set_column(last, &(theta / -(gamma * gamma)));
    map[(last, last)] = -1.0 / (gamma * gamma);
    map
}

/// The covariance of the maximum likelihood slopes, from the expected information.
pub(super) fn model_covariance(
    sample: &LeftCensored,
    slopes: &Vector,
    sigma: f64,
) -> Result<Matrix> {
    let theta = slopes.push(1.0) / sigma;
    let inverse = invert(&Scores::new(sample, &theta).information())?;
    Ok(transform(&to_natural(&theta).remove_row(slopes.len()), &inverse) / sample.rows() as f64)
}

/// Finds the model weight that gives an efficiency, by secant steps on the logits of both.
fn solve_for_efficiency(problem: &Problem, target: f64) -> Result<Solution> {
    let logit = |p: f64| (p / (1.0 - p)).ln();
    let (mut low, mut high, mut position) = (-5.0f64, 25.0f64, logit(target));
    let (mut state, mut previous) = (None, None);
    for _ in 0..40 {
        let solution = problem.solve(
            Rule::ModelWeight(1.0 / (1.0 + (-position).exp())),
            state.take(),
        )?;
        let efficiency = solution.efficiency()?;
        if (efficiency - target).abs() < 1e-9 {
            return Ok(solution);
        }
        let gap = logit(efficiency.min(1.0 - 1e-15)) - logit(target);
        *(if gap < 0.0 { &mut low } else { &mut high }) = position;
        let slope = previous.map_or(1.0, |(before, gap_before): (f64, f64)| {
            (gap - gap_before) / (position - before)
        });
        previous = Some((position, gap));
        let next = position - (gap / slope).clamp(-2.0, 2.0);
        position = if low < next && next < high {
            next
        } else {
            0.5 * (low + high)
        };
        state = Some(solution.state);
    }
    Err(Error::NotConverged(format!(
        "No bound gives an efficiency of {target}. Choose a higher target, or rule=\"model_weight\", which \
         extreme regressors do not upset."
    )))
}

pub(super) fn fit(sample: &LeftCensored, norm: Norm, rule: Rule) -> Result<RobustFit> {
    let problem = Problem::new(sample, norm)?;
    let solution = match rule {
        Rule::Efficiency(target) => solve_for_efficiency(&problem, target)?,
        _ => problem.solve(rule, None)?,
    };
    let (width, theta, rows) = (sample.width(), &solution.state.theta, sample.rows() as f64);
    let mut map = to_natural(theta);
    let on_basis = &problem.to_basis * map.rows(0, width) * sample.sign;
    map.rows_mut(0, width).copy_from(&on_basis);
    let excess = solution.model_variance()? - invert(&solution.information)?;
    let details = Details::Weighted {
        sigma: 1.0 / theta[width],
        bound: solution.state.bound,
        efficiency: solution.efficiency()?,
        model_weight: solution.expected.weighted.mass,
        excess_covariance: transform(&on_basis, &excess) / rows,
        weights: solution.weights.as_slice().to_vec(),
    };
    Ok(RobustFit {
        estimator: Estimator::BoundedInfluence(norm, rule),
        slopes: sample.to_tobit(&(&problem.to_basis * theta.rows(0, width) / theta[width])),
        influence: Some(sandwich::influence(&problem, &solution)? * map.transpose() / rows),
        details,
    })
}
