//! Censored least absolute deviations and quantiles (Powell 1984, 1986), by a search over exact
//! fits to k rows.

use super::edge_search::{EdgeSearch, Slopes};
use super::starts::{Descent, Minimum, search};
use super::{Details, Estimator, LeftCensored, RobustFit, quantile, scale_rows};
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::memory;
use crate::numeric::normal::scalar::{density, upper_quantile};
use crate::numeric::parallel;
use crate::numeric::random::Stream;
use crate::{Matrix, Result, Vector};

pub struct Clad {
    /// In the sample's orientation.
    quantile: f64,
    losses: Slopes,
    /// With the positive rows first.
    exact: LeftCensored,
    /// The search runs on data moved by about 1e-8. With ties, a vertex can otherwise be no
    /// minimum although none of its edges descends.
    jittered: LeftCensored,
    positive: usize,
    typical: f64,
}

/// The inverse of some rows of x, and the slopes that fit them exactly.
fn vertex(sample: &LeftCensored, rows: &[usize]) -> Option<(Matrix, Vector)> {
    let factors = sample.x.select_rows(rows).lu();
    let slopes = factors.solve(&(sample.y.select_rows(rows) - sample.offset.select_rows(rows)))?;
    Some((factors.try_inverse()?, slopes))
}

/// Where a quantile lies in the standard normal law.
pub fn normal_height(quantile: f64) -> f64 {
    if quantile == 0.5 {
        0.0
    } else {
        -upper_quantile(quantile)
    }
}

impl Clad {
    pub fn new(sample: &LeftCensored, quantile: f64) -> Self {
        let mut order = sample.positive_rows();
        let (positive, typical) = (order.len(), sample.typical());
        order.extend((0..sample.rows()).filter(|&row| sample.y[row] <= 0.0));
        let exact = sample.select(&order);
        let (mut jittered, mut stream) = (exact.clone(), Stream::new(0, 0));
        jittered
            .offset
            .apply(|offset| *offset += 1e-8 * typical * (stream.uniform() - 0.5));
        let times = |slope: f64| exact.weights.iter().map(|weight| weight * slope).collect();
        let mut losses = Slopes {
            over: times(2.0 * (1.0 - quantile)),
            under: times(2.0 * quantile),
        };
        losses.under[positive..].fill(0.0);
        Self {
            quantile,
            losses,
            exact,
            jittered,
            positive,
            typical,
        }
    }

    /// Twice the check loss, which at the median is the sum of absolute deviations.
    fn loss(&self, fitted: &Vector) -> f64 {
        let misses = self.exact.y.iter().zip(fitted).map(|(y, t)| y - t.max(0.0));
        let slopes = self.losses.under.iter().zip(&self.losses.over);
        misses
            .zip(slopes)
            .map(|(miss, (under, over))| f64::max(miss * under, -miss * over))
            .sum()
    }

    /// Linearly independent positive rows, those that `start` fits best first.
    fn first_rows(&self, start: &Vector) -> Option<Vec<usize>> {
        let sample = &self.jittered;
        let misfit = (&sample.y - sample.fitted(start)).abs();
        let mut order: Vec<usize> = (0..self.positive).collect();
        order.sort_unstable_by_key(|&row| (misfit[row].to_bits(), row));
        let (mut rows, mut directions) = (Vec::new(), Vec::<Vector>::new());
        for row in order {
            let mut rest = sample.x.row(row).transpose();
            let length = rest.norm();
            for direction in directions.iter().chain(&directions) {
                rest.axpy(-direction.dot(&rest), direction, 1.0);
            }
            if rest.norm() > 1e-8 * length {
                directions.push(rest.normalize());
                rows.push(row);
                if rows.len() == sample.width() {
                    return Some(rows);
                }
            }
        }
        None
    }
}

impl Descent for Clad {
    const STARTS: (usize, usize) = (50, 50);

    fn on(&self, sample: &LeftCensored) -> Self {
        Self::new(sample, self.quantile)
    }

    fn objective(&self, slopes: &Vector) -> f64 {
        self.loss(&self.exact.fitted(slopes))
    }

    fn height(&self) -> f64 {
        normal_height(self.quantile)
    }

    fn descend(&self, start: &Vector) -> Option<Minimum> {
        let sample = &self.jittered;
        let mut rows = self.first_rows(start)?;
        let (mut inverse, slopes) = vertex(sample, &rows)?;
        let mut fitted = sample.fitted(&slopes);
        let mut objective = self.loss(&fitted);
        let mut line = EdgeSearch::new(&self.losses, self.positive, self.typical);
        memory::require(sample.rows() * (sample.width() + 8));
        let mut edges = Matrix::zeros(sample.rows(), sample.width());
        for _ in 0..200 + 50 * sample.width() {
            parallel::checkpoint().ok()?;
            sample.x.mul_to(&inverse, &mut edges);
            let (mut gain, mut next) = (-1e-11 * self.typical, None);
            for (edge, direction) in edges.as_slice().chunks_exact(sample.rows()).enumerate() {
                let found = line.best_knot(sample.y.as_slice(), fitted.as_slice(), direction, gain);
                if let Some((better, row)) = found.filter(|(_, row)| !rows.contains(row)) {
                    (gain, next) = (better, Some((edge, row)));
                }
            }
            let Some((edge, row)) = next else { break };
            let mut trial = rows.clone();
            trial[edge] = row;
            let Some((new_inverse, slopes)) = vertex(sample, &trial) else {
                break;
            };
            let new_fitted = sample.fitted(&slopes);
            let reached = self.loss(&new_fitted);
            if reached.is_nan() || reached > objective * (1.0 + 1e-13) {
                break;
            }
            (rows, inverse, fitted, objective) = (trial, new_inverse, new_fitted, reached);
        }
        let (_, slopes) = vertex(&self.exact, &rows)?;
        Some(Minimum {
            objective: self.objective(&slopes),
            slopes,
        })
        .filter(|end| end.objective.is_finite())
    }
}

/// Hall and Sheather's bandwidth, with the scale from the errors above the quantile, which are never
/// censored.
fn bandwidth(sample: &LeftCensored, level: f64, active: &Vector, above: &mut [(f64, f64)]) -> f64 {
    let rows = active.dot(&sample.weights).powi(2) / active.dot(&sample.variance_weights());
    let z = normal_height(level);
    let share = (1.5 * (1.96 * density(z)).powi(2) / ((2.0 * z * z + 1.0) * rows))
        .cbrt()
        .min(0.8 * level.min(1.0 - level));
    let scale = quantile(above, 0.5) / (normal_height(0.5 * (1.0 + level)) - z);
    0.5 * scale * (normal_height(level + share) - normal_height(level - share))
}

pub fn fit(sample: &LeftCensored, quantile: f64, seed: u64) -> Result<RobustFit> {
    let level = sample.own_quantile(quantile);
    let (slopes, active, mut details) = search(&Clad::new(sample, level), sample, seed)?;
    // By custom, the median's objective is the absolute deviations and the others' the check loss.
    if let Details::Searched { objective, .. } = &mut details
        && quantile != 0.5
    {
        *objective *= 0.5;
    }
    let (fitted, zero) = (sample.fitted(&slopes), 1e-9 * sample.typical());
    let residuals = &sample.y - &fitted;
    let mut above: Vec<_> = (0..sample.rows())
        .filter(|&i| active[i] > 0.0 && residuals[i] > zero)
        .map(|i| (residuals[i], sample.weights[i]))
        .collect();
    let bandwidth = bandwidth(sample, level, &active, &mut above);
    // The window is shortened where it would pass the limit.
    let mut density = Vector::from_fn(sample.rows(), |i, _| {
        let inside = active[i] > 0.0 && sample.y[i] > 0.0 && residuals[i].abs() <= bandwidth;
        if inside {
            1.0 / (bandwidth + bandwidth.min(fitted[i]))
        } else {
            0.0
        }
    });
    // The k rows that are fitted exactly always lie in the window. Away from the median it holds
    // few rows, and they would make the density too high.
    if quantile != 0.5 {
        let inside = sample.count(&density.map(|value| f64::from(value > 0.0)));
        density *= (1.0 - sample.width() as f64 / inside).max(0.0);
    }
    let curvature = Ldl::new(&sample.gram(&density), DEPENDENT);
    let identified = curvature.is_full_rank() && sample.count(&active) > sample.width() as f64;
    let signs = residuals.zip_map(&active, |u, on| {
        on * sample.sign * if u > zero { level } else { level - 1.0 }
    });
    let influence = identified.then(|| scale_rows(&sample.x, &signs) * curvature.inverse());
    Ok(RobustFit {
        estimator: Estimator::Clad(quantile),
        slopes: sample.to_tobit(&slopes),
        influence,
        details,
    })
}
