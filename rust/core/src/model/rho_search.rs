//! The search over rho, for a likelihood whose last parameter is atanh rho.
//!
//! Such a likelihood is concave for a fixed rho, but its profile in rho may have several peaks, or
//! rise all the way to -1 or 1.

use super::likelihood::Likelihood;
use crate::numeric::newton::{EXACT, Optimum, maximize};
use crate::numeric::parallel;
use crate::{Error, Result, Vector};

/// The profile is traced at these values of atanh rho on either side of zero. The last, where rho
/// is within 1e-6 of one, stands for the boundary.
const GRID: [f64; 16] = [
    0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5, 1.8, 2.2, 2.6, 3.1, 3.7, 4.4, 5.2, 6.2, 7.3,
];
const EDGE: f64 = GRID[GRID.len() - 1];
const FAR: f64 = 0.9;
/// Log-likelihoods this close count as equal.
const LEVEL: f64 = 1e-6;

fn angle(theta: &Vector) -> f64 {
    theta[theta.len() - 1]
}

pub fn is_at_boundary(theta: &Vector) -> bool {
    angle(theta).abs() >= EDGE
}

/// Exactly -1 or 1 at the boundary.
pub fn rho(theta: &Vector) -> f64 {
    if is_at_boundary(theta) {
        angle(theta).signum()
    } else {
        angle(theta).tanh()
    }
}

#[derive(Clone)]
pub struct Peaks {
    /// The highest.
    pub optimum: Optimum,
    /// The log-likelihood with rho zero.
    pub independent_loglik: f64,
    /// Rho and the log-likelihood at the others.
    lower: Vec<(f64, f64)>,
}

impl Peaks {
    pub fn number(&self, name: &str) -> Option<f64> {
        match name {
            "at_boundary" => Some(f64::from(is_at_boundary(&self.optimum.theta))),
            "independent_loglik" => Some(self.independent_loglik),
            _ => None,
        }
    }

    pub fn array(&self, name: &str) -> Option<Vec<f64>> {
        let highest = std::iter::once((rho(&self.optimum.theta), self.optimum.at.value));
        let (rho, loglik) = highest.chain(self.lower.iter().copied()).unzip();
        match name {
            "peak_rho" => Some(rho),
            "peak_loglik" => Some(loglik),
            _ => None,
        }
    }
}

pub struct Profile<'a, L> {
    model: &'a L,
    /// The maximum with rho zero.
    centre: Optimum,
}

impl<'a, L: Likelihood> Profile<'a, L> {
    /// `start` holds all the parameters but the last.
    pub fn new(model: &'a L, start: Vec<f64>) -> Result<Self> {
        let free = start.len();
        let centre = maximize(model, Vector::from_vec(start).push(0.0), free, EXACT)?;
        Ok(Self { model, centre })
    }

    fn held(&self, mut theta: Vector, angle: f64, tolerance: f64) -> Result<Optimum> {
        let last = theta.len() - 1;
        theta[last] = angle.clamp(-EDGE, EDGE);
        maximize(self.model, theta, last, tolerance)
    }

    fn freed(&self, theta: Vector) -> Result<Optimum> {
        maximize(self.model, theta, self.centre.theta.len(), EXACT)
    }

    /// Whether the data say nothing of rho.
    pub fn is_flat(&self) -> Result<bool> {
        let aside = self.held(self.centre.theta.clone(), 0.5, EXACT)?;
        Ok((aside.at.value - self.centre.at.value).abs() < LEVEL)
    }

    /// Traces the profile and climbs each of its peaks; None if the highest cannot be climbed.
    ///
    /// A side is given up once it has fallen by `patience` a row. That is a heuristic: the far
    /// points cost most, and a recovery from such a fall is implausible.
    pub fn search(&self, patience: f64) -> Result<Option<Peaks>> {
        let mut halves = parallel::map(2, |half| self.trace([-1.0, 1.0][half], patience));
        let (upper, mut profile) = (halves.remove(1)?, halves.remove(0)?);
        profile.reverse();
        profile.push(self.centre.clone());
        profile.extend(upper);

        let height = |i: usize| profile.get(i).map_or(f64::NEG_INFINITY, |p| p.at.value);
        let (mut modes, mut highest) = (Vec::<Optimum>::new(), f64::NEG_INFINITY);
        for (i, point) in profile.iter().enumerate() {
            if height(i) < height(i.wrapping_sub(1)) || height(i) < height(i + 1) {
                continue;
            }
            let peak = self.peak_near(point, &profile)?;
            highest = highest.max(peak.at.value);
            let place = angle(&peak.theta);
            let is_new = (modes.iter()).all(|mode| (angle(&mode.theta) - place).abs() > 1e-4);
            if peak.converged && place.abs() <= EDGE && is_new {
                modes.push(peak);
            }
        }
        // A shallow peak can hide between the grid's points. Near zero it matters, since programs
        // that do not search stop there.
        if modes.iter().all(|mode| rho(&mode.theta).abs() > FAR) {
            let peak = self.freed(self.centre.theta.clone())?;
            if peak.converged && rho(&peak.theta).abs() < FAR {
                modes.push(peak);
            }
        }
        modes.sort_by(|a, b| b.at.value.total_cmp(&a.at.value));
        let mut modes = modes.into_iter();
        let best = modes.next().filter(|best| best.at.value >= highest - 0.2);
        Ok(best.map(|optimum| Peaks {
            optimum,
            independent_loglik: self.centre.at.value,
            lower: (modes.map(|mode| (angle(&mode.theta).tanh(), mode.at.value))).collect(),
        }))
    }

    fn peak_near(&self, point: &Optimum, profile: &[Optimum]) -> Result<Optimum> {
        let exact = |edge: &Optimum| self.held(edge.theta.clone(), angle(&edge.theta), EXACT);
        if is_at_boundary(&point.theta) {
            return exact(point);
        }
        let peak = self.freed(point.theta.clone())?;
        let wanted = EDGE.copysign(angle(&peak.theta));
        // The profile may level off well short of the boundary, and a point of that stretch is no
        // peak of its own.
        match profile.iter().find(|edge| angle(&edge.theta) == wanted) {
            Some(edge) if (edge.at.value - peak.at.value).abs() < LEVEL => exact(edge),
            _ => Ok(peak),
        }
    }

    /// The peak that Newton's method reaches from `rho`.
    pub fn climb(&self, rho: f64) -> Result<Peaks> {
        let start = self.held(self.centre.theta.clone(), rho.atanh(), EXACT)?;
        let mut optimum = self.freed(start.theta)?;
        if is_at_boundary(&optimum.theta) {
            optimum = self.held(optimum.theta.clone(), angle(&optimum.theta), EXACT)?;
        }
        if !optimum.converged {
            return Err(Error::NotConverged(format!(
                "No peak was reached from start_rho={rho}. Try another start, or leave it out to \
                 search over all of rho."
            )));
        }
        Ok(Peaks {
            optimum,
            independent_loglik: self.centre.at.value,
            lower: Vec::new(),
        })
    }

    /// The profile on one side of zero, each point started from the one before.
    fn trace(&self, sign: f64, patience: f64) -> Result<Vec<Optimum>> {
        let mut points = vec![self.centre.clone()];
        let total_weight: f64 = self.model.weights().values().iter().sum();
        // The more rows, the better Newton predicts the gain of a last step that it does not check.
        let trust = (total_weight / 4000.0).min(1.0).powi(2);
        for position in GRID {
            let latest = &points[points.len() - 1];
            let (mut start, mut rise) = (latest.theta.clone(), 0.0);
            if let [.., before, _] = &points[..] {
                // The estimates move almost in a line with rho itself.
                let (to, from) = (rho(&latest.theta), rho(&before.theta));
                start +=
                    (&latest.theta - &before.theta) * ((sign * position).tanh() - to) / (to - from);
                rise = latest.at.value - before.at.value;
            }
            // On a steep stretch, a rough height is enough to tell which neighbour is higher. Near
            // the boundary the profile can be level to within any looser tolerance.
            let least = if position > 3.0 { LEVEL } else { 4.0 };
            let point = self.held(start, sign * position, trust * rise.abs().max(least))?;
            let fall = self.centre.at.value - point.at.value;
            points.push(point);
            if fall > 30.0 + patience * total_weight {
                break;
            }
        }
        Ok(points.split_off(1))
    }
}
