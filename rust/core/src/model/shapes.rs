//! The shape parameters of a law, which end a model's parameters: their search and their report.

use super::law::Family;
use super::likelihood::{Likelihood, improve_start};
use super::report::Report;
use crate::numeric::newton::{self, Evaluation, Objective, Optimum};
use crate::{Result, Vector};

/// The least 1 / df. A t law that gets here is taken to be the normal.
const FLOOR: f64 = 1e-4;

/// A law that resembles the standard normal: its sigma, and its shapes.
pub fn start(family: Family) -> (f64, &'static [f64]) {
    match family {
        Family::Normal => (1.0, &[]),
        Family::Logistic => (0.57, &[]),
        Family::Student => (0.85, &[0.15]),
        Family::SinhArcsinh => (1.0, &[0.0, 0.0]),
    }
}

pub fn is_normal_limit(family: Family, theta: &[f64]) -> bool {
    family == Family::Student && theta[theta.len() - 1] <= FLOOR
}

pub fn number(family: Family, theta: &[f64], name: &str) -> Option<f64> {
    (name == "normal_limit").then(|| f64::from(is_normal_limit(family, theta)))
}

/// Adds the shapes that end `theta`, which may be the first part of a model's parameters.
pub fn report(report: Report, family: Family, theta: &[f64]) -> Report {
    let last = theta.len() - 1;
    match family {
        Family::Normal | Family::Logistic => report,
        Family::Student => {
            let df = 1.0 / theta[last];
            report.scalar("df", df, &[(last, -df * df)])
        }
        Family::SinhArcsinh => report
            .scalar("skew", theta[last - 1], &[(last - 1, 1.0)])
            .positive("tail", last),
    }
}

/// A likelihood whose steps keep the shapes where the law can be computed.
struct Guarded<'a, L>(&'a L, Family);

impl<L: Likelihood> Objective for Guarded<'_, L> {
    fn evaluate(&self, theta: &Vector) -> Evaluation {
        let mut at = self.0.evaluate(theta);
        // The vector logarithm turns NaN into a number, but the derivatives keep it.
        if !at.gradient.sum().is_finite() {
            at.value = f64::NAN;
        }
        at
    }

    /// A step that is refused comes back as NaN, which the line search halves at no cost.
    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        let last = theta.len() - 1;
        let room = theta[last] - FLOOR;
        if self.1 == Family::Student && step[last] < -room {
            let share = if room > 0.0 {
                room / -step[last]
            } else {
                f64::NAN
            };
            let mut next = Likelihood::advance(self.0, theta, &(step * share));
            next[last] = FLOOR;
            return next;
        }
        let shapes = &step.as_slice()[theta.len() - self.1.shapes()..];
        if shapes.iter().any(|change| change.abs() > 1.0) {
            return theta * f64::NAN;
        }
        Likelihood::advance(self.0, theta, step)
    }
}

/// Brings the other parameters roughly into line with the starting shapes.
pub fn approach(model: &impl Likelihood, family: Family, start: Vector) -> Result<Vector> {
    if family.shapes() == 0 {
        return improve_start(model, start);
    }
    let free = start.len() - family.shapes();
    let rough = 1e-3 * model.weights().unpadded().iter().sum::<f64>();
    let near = newton::maximize(&Guarded(model, family), start.clone(), free, rough)?;
    let is_usable = near.theta.iter().all(|value| value.is_finite());
    Ok(if is_usable { near.theta } else { start })
}

/// Newton's method, with 1 / df held at its floor while the likelihood pushes it there.
pub fn maximize(
    model: &impl Likelihood,
    family: Family,
    mut theta: Vector,
    tolerance: f64,
) -> Result<Optimum> {
    let (objective, size) = (Guarded(model, family), theta.len());
    let mut turns = 0;
    loop {
        let held = is_normal_limit(family, theta.as_slice());
        let mut optimum = newton::maximize(&objective, theta, size - usize::from(held), tolerance)?;
        optimum.converged &= optimum.theta.iter().all(|value| value.is_finite());
        let turn = if held {
            optimum.converged && optimum.at.gradient[size - 1] > 0.0
        } else {
            !optimum.converged && is_normal_limit(family, optimum.theta.as_slice())
        };
        turns += 1;
        if !turn || turns > 5 {
            return Ok(optimum);
        }
        theta = optimum.theta;
        if held {
            theta[size - 1] *= 1.001;
        }
    }
}
