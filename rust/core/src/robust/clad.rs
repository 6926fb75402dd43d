//! Censored least absolute deviations (Powell 1984), by a search over exact fits to k rows.

use super::edge_search::EdgeSearch;
use super::starts::{Descent, Minimum, search, shaken};
use super::{Estimator, LeftCensored, RobustFit, quantile, scale_rows, weighted_gram};
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::normal::scalar::upper_quantile;
use crate::numeric::parallel;
use crate::numeric::random::Stream;
use crate::{Matrix, Result, Vector};

struct Clad {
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

fn absolute_deviations(y: &Vector, fitted: &Vector) -> f64 {
    y.iter()
        .zip(fitted)
        .map(|(y, t)| (y - t.max(0.0)).abs())
        .sum()
}

impl Clad {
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

    fn new(sample: &LeftCensored) -> Self {
        let mut order = sample.positive_rows();
        let (positive, typical) = (order.len(), sample.typical());
        order.extend((0..sample.rows()).filter(|&row| sample.y[row] <= 0.0));
        let exact = sample.select(&order);
        let (mut jittered, mut stream) = (exact.clone(), Stream::new(0, 0));
        jittered
            .offset
            .apply(|offset| *offset += 1e-8 * typical * (stream.uniform() - 0.5));
        Self {
            exact,
            jittered,
            positive,
            typical,
        }
    }

    fn objective(sample: &LeftCensored, slopes: &Vector) -> f64 {
        absolute_deviations(&sample.y, &sample.fitted(slopes))
    }

    fn descend(&self, start: &Vector) -> Option<Minimum> {
        let sample = &self.jittered;
        let mut rows = self.first_rows(start)?;
        let (mut inverse, slopes) = vertex(sample, &rows)?;
        let mut fitted = sample.fitted(&slopes);
        let mut objective = absolute_deviations(&sample.y, &fitted);
        let mut line = EdgeSearch::new(sample.rows(), self.positive, self.typical);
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
            let reached = absolute_deviations(&sample.y, &new_fitted);
            if reached.is_nan() || reached > objective * (1.0 + 1e-13) {
                break;
            }
            (rows, inverse, fitted, objective) = (trial, new_inverse, new_fitted, reached);
        }
        let (_, slopes) = vertex(&self.exact, &rows)?;
        Some(Minimum {
            objective: Self::objective(&self.exact, &slopes),
            slopes,
        })
        .filter(|end| end.objective.is_finite())
    }
}

pub fn fit(sample: &LeftCensored, seed: u64) -> Result<RobustFit> {
    let (slopes, active, details) = search::<Clad>(sample, seed)?;
    let (fitted, zero) = (sample.fitted(&slopes), 1e-9 * sample.typical());
    let residuals = &sample.y - &fitted;
    // Hall and Sheather's bandwidth, with the scale from the half of the errors that is never
    // censored.
    let above = residuals
        .iter()
        .zip(&active)
        .filter(|&(&u, &on)| on > 0.0 && u > zero)
        .map(|(&u, _)| u);
    let share = (1.5 * 1.96f64.powi(2) / (std::f64::consts::TAU * active.sum()))
        .cbrt()
        .min(0.4);
    let bandwidth =
        upper_quantile(0.5 - share) * quantile(above.collect(), 0.5) / upper_quantile(0.25);
    // The window is shortened where it would pass the limit.
    let density = Vector::from_fn(sample.rows(), |i, _| {
        let inside = active[i] > 0.0 && sample.y[i] > 0.0 && residuals[i].abs() <= bandwidth;
        if inside {
            1.0 / (bandwidth + bandwidth.min(fitted[i]))
        } else {
            0.0
        }
    });
    let curvature = Ldl::new(&weighted_gram(&sample.x, &density), DEPENDENT);
    let identified = curvature.is_full_rank() && active.sum() > sample.width() as f64;
    let signs = residuals.zip_map(&active, |u, on| {
        on * sample.sign * if u > zero { 0.5 } else { -0.5 }
    });
    let influence = identified.then(|| scale_rows(&sample.x, &signs) * curvature.inverse());
    Ok(RobustFit {
        estimator: Estimator::Clad,
        slopes: sample.to_tobit(&slopes),
        influence,
        details,
    })
}

/// The pairs bootstrap: a row for each draw that could be fitted, with the covariance as their
/// cross products.
pub fn bootstrap_spread(
    sample: &LeftCensored,
    fit: &RobustFit,
    reps: usize,
    seed: u64,
) -> Result<Matrix> {
    let (start, width) = (sample.own_slopes(&fit.slopes), sample.width());
    let mut table = vec![f64::NAN; reps * width];
    parallel::replicate(
        &mut table,
        width,
        1,
        || (),
        |(), index, row| {
            let mut stream = Stream::new(seed, 1 + index as u64);
            let rows: Vec<usize> = (0..sample.rows())
                .map(|_| stream.below(sample.rows()))
                .collect();
            let resample = sample.select(&rows);
            let method = Clad::new(&resample);
            let Some(first) = method.descend(&start) else {
                return;
            };
            let restarts = (0..3).filter_map(|round| {
                method.descend(&shaken(&resample, &first.slopes, round, &mut stream))
            });
            let best = restarts.fold(first.clone(), |best, next| {
                if next.objective < best.objective {
                    next
                } else {
                    best
                }
            });
            row.copy_from_slice(best.slopes.as_slice());
        },
    );
    parallel::checkpoint()?;
    table.retain(|value| !value.is_nan());
    let mut draws = Matrix::from_row_slice(table.len() / width, width, &table);
    let scale = 1.0 / (draws.nrows() as f64 - 1.0).sqrt();
    for mut column in draws.column_iter_mut() {
        let mean = column.mean();
        column.apply(|value| *value = (*value - mean) * scale);
    }
    Ok(draws)
}
