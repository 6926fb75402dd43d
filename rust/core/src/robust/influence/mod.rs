//! The bounded-influence estimators of Peracchi (1990).
//!
//! In Olsen's parameters (b / sigma, 1 / sigma), a row with score s gets the weight w = min(1, c /
//! |A (s - b)|), and the estimates make w (s - a) sum to zero. The correction a makes that
//! consistent at the Tobit model.

mod anderson;
mod averages;
mod integrals;
mod partition;
mod rows;
mod sandwich;
mod solve;
mod start;

use super::{Details, Estimator, LeftCensored, RobustFit};
use crate::inference::covariance::{invert, transform};
use crate::numeric::panel::Panel;
use crate::{Error, Matrix, Result, Vector};
use averages::{Averages, MEANS, OBSERVED, SQUARED, WEIGHTED};
use rows::Rows;
use solve::{Problem, Solution, singular};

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

/// Sums with these give the variance of a weighted mean.
fn variance_shares(sample: &LeftCensored) -> Vector {
    sample.variance_weights() / sample.weights.sum().powi(2)
}

/// Of the Tobit's slopes and sigma, from expectations at these values: the inverse of the weighted
/// information, and the covariance. They differ under sampling weights alone.
pub(super) fn model_covariance(
    sample: &LeftCensored,
    slopes: &Vector,
    sigma: f64,
) -> Result<[Matrix; 2]> {
    let (theta, rows) = (slopes.push(1.0) / sigma, Rows::new(sample));
    let inverse = invert(&rows.information(&theta, &rows.shares))?;
    let bread = transform(&to_natural(&theta), &inverse) / sample.weights.sum();
    if !sample.sampled {
        return Ok([bread.clone(), bread]);
    }
    let shares = Panel::from_values(variance_shares(sample).as_slice());
    let filling = rows.information(&theta, &shares);
    Ok([bread, transform(&(to_natural(&theta) * inverse), &filling)])
}

/// Sums over the rows of the expected products of the score s and the weighted, corrected score.
struct Products {
    /// Of s with itself: J.
    information: Matrix,
    /// Of the two: P.
    sensitivity: Matrix,
    /// Of the weighted one with itself, about each row's own mean.
    spread: Matrix,
}

impl Products {
    fn new(problem: &Problem, solution: &Solution, shares: &Panel) -> Self {
        let (state, x, table) = (&solution.state, &problem.rows.x, &solution.table);
        let (mean, a) = (Averages { x, table, shares }, &state.correction);
        Self {
            information: problem.rows.information(&state.theta, shares),
            sensitivity: mean.moments(WEIGHTED).about(a, &(a * 0.0)),
            spread: mean.moments(SQUARED).about(a, a) - mean.moments(MEANS).about(a, a),
        }
    }

    fn bread(&self) -> Result<Matrix> {
        self.sensitivity
            .clone()
            .lu()
            .try_inverse()
            .ok_or_else(singular)
    }

    /// The asymptotic variance at the model, times the number of rows.
    fn variance(&self) -> Result<Matrix> {
        Ok(transform(&self.bread()?, &self.spread))
    }

    fn efficiency(&self) -> Result<f64> {
        Ok(self.spread.nrows() as f64 / self.information.dot(&self.variance()?))
    }

    /// The variance of the distance from maximum likelihood, given the sums with squared weights.
    fn distance_variance(&self, squared: &Self) -> Result<Matrix> {
        let (bread, inverse) = (self.bread()?, invert(&self.information)?);
        let cross = &bread * &squared.sensitivity * &inverse;
        Ok(
            transform(&bread, &squared.spread) + transform(&inverse, &squared.information)
                - cross.transpose()
                - cross,
        )
    }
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
        let efficiency = Products::new(problem, &solution, &problem.rows.shares).efficiency()?;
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

/// The rows' influence is left out unless it is `wanted`.
pub(super) fn fit(
    sample: &LeftCensored,
    norm: Norm,
    rule: Rule,
    wanted: bool,
) -> Result<RobustFit> {
    let problem = Problem::new(sample, norm)?;
    let solution = match rule {
        Rule::Efficiency(target) => solve_for_efficiency(&problem, target)?,
        _ => problem.solve(rule, None)?,
    };
    let (width, theta, total) = (sample.width(), &solution.state.theta, sample.weights.sum());
    let mut map = to_natural(theta);
    let on_basis = &problem.to_basis * map.rows(0, width) * sample.sign;
    map.rows_mut(0, width).copy_from(&on_basis);
    let products = Products::new(&problem, &solution, &problem.rows.shares);
    let excess = if sample.sampled {
        let shares = Panel::from_values(
            variance_shares(sample)
                .select_rows(&problem.order)
                .as_slice(),
        );
        products.distance_variance(&Products::new(&problem, &solution, &shares))?
    } else {
        (products.variance()? - invert(&products.information)?) / total
    };
    let mut places = vec![0; sample.rows()];
    for (place, &row) in problem.order.iter().enumerate() {
        places[row] = place;
    }
    let weights = Panel::gather(sample.rows(), &[(&solution.table, OBSERVED)]);
    let influence = wanted
        .then(|| sandwich::influence(&problem, &solution, &(map / total)))
        .transpose()?;
    let details = Details::Weighted {
        sigma: 1.0 / theta[width],
        bound: solution.state.bound,
        efficiency: products.efficiency()?,
        model_weight: problem.rows.averages(&solution.table).number(WEIGHTED),
        excess_covariance: transform(&on_basis, &excess),
        weights: places
            .iter()
            .map(|&place| weights.values()[place])
            .collect(),
    };
    Ok(RobustFit {
        estimator: Estimator::BoundedInfluence(norm, rule),
        slopes: sample.to_tobit(&(&problem.to_basis * theta.rows(0, width) / theta[width])),
        influence: influence.map(|rows| rows.select_rows(&places)),
        details,
    })
}
