//! Newton's method with a line search, and a ridge where the function is not concave.

use super::ldl::Ldl;
use super::parallel;
use crate::{Matrix, Result, Vector};

#[derive(Clone, Debug)]
pub struct Evaluation {
    pub value: f64,
    pub gradient: Vector,
    /// Minus the Hessian.
    pub information: Matrix,
}

pub trait Objective {
    fn evaluate(&self, theta: &Vector) -> Evaluation;

    /// Moves by `step` in the coordinates that the derivatives refer to.
    fn advance(&self, theta: &Vector, step: &Vector) -> Vector;
}

#[derive(Clone, Debug)]
pub struct Optimum {
    pub theta: Vector,
    /// Evaluated one negligible step before `theta`.
    pub at: Evaluation,
    /// That step's squared length, in standard errors.
    pub decrement: f64,
    pub converged: bool,
}

/// The squared step at which a fit is exact: the step after it would be lost in rounding.
pub const EXACT: f64 = 1e-14;
const MOST_STEPS: usize = 150;

/// The step in the first `free` coordinates, and whether the function is concave in them.
pub fn direction(at: &Evaluation, free: usize) -> Option<(Vector, bool)> {
    let information = at.information.view((0, 0), (free, free));
    let floor = 1e-8 * information.diagonal().amax();
    let ridges = std::iter::successors(Some(1e-8), |ridge| Some(ridge * 5.0)).take(28);
    std::iter::once(0.0).chain(ridges).find_map(|ridge| {
        let mut damped = information.into_owned();
        for j in 0..free {
            damped[(j, j)] += ridge * damped[(j, j)].abs().max(floor);
        }
        let mut step = at.gradient.clone();
        Ldl::definite(&damped)?.solve_in_place(&mut step.as_mut_slice()[..free]);
        step.as_mut_slice()[free..].fill(0.0);
        Some((step, ridge == 0.0))
    })
}

/// Maximises over the first `free` coordinates, until the squared step is below `tolerance`.
pub fn maximize(
    objective: &impl Objective,
    start: Vector,
    free: usize,
    tolerance: f64,
) -> Result<Optimum> {
    let mut theta = start;
    let mut at = objective.evaluate(&theta);
    let mut decrement = f64::INFINITY;
    for _ in 0..MOST_STEPS {
        parallel::checkpoint()?;
        let Some((step, concave)) = direction(&at, free).filter(|_| at.value.is_finite()) else {
            break;
        };
        let previous = std::mem::replace(&mut decrement, step.dot(&at.gradient));
        // Data with few spare digits leave noise in the gradient, below which no step gets.
        let in_the_noise = decrement < 1e-8 && decrement > 0.8 * previous;
        if decrement < tolerance || in_the_noise {
            if concave {
                theta = objective.advance(&theta, &step);
                at.value += 0.5 * decrement;
            }
            return Ok(Optimum {
                theta,
                at,
                decrement,
                converged: concave,
            });
        }
        // A gain this small may not show in the rounded value.
        let slack = if decrement < 1e-3 {
            1e-5 + 1e-10 * at.value.abs()
        } else {
            0.0
        };
        let lengths = (0..40).map(|halvings| 0.5f64.powi(halvings));
        let better = lengths
            .take_while(|_| parallel::checkpoint().is_ok())
            .find_map(|length| {
                let trial = objective.advance(&theta, &(&step * length));
                if !trial.iter().all(|value| value.is_finite()) {
                    return None;
                }
                let there = objective.evaluate(&trial);
                let enough = at.value + 1e-4 * length * decrement - slack;
                (there.value >= enough && there.value.is_finite()).then_some((trial, there))
            });
        let Some(better) = better else { break };
        (theta, at) = better;
    }
    parallel::checkpoint()?;
    Ok(Optimum {
        theta,
        at,
        decrement,
        converged: false,
    })
}
